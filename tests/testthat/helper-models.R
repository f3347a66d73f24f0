# Simulated answers to items with these linear predictors, a column each.
answers <- function(eta, prefix = "q", link = "probit") {
  noise <- if (link == "logit") rlogis(length(eta)) else rnorm(length(eta))
  stats::setNames(as.data.frame((eta + noise > 0) + 0), paste0(prefix, seq_len(ncol(eta))))
}

two_parameter <- function(theta, count, prefix = "q", a = 1, b = seq(-1, 1, length.out = count)) {
  answers(outer(theta, rep_len(a, count)) - rep(b, each = length(theta)), prefix)
}

numbered <- function(prefix, count) paste0(prefix, seq_len(count))

# A run that is long enough to compare estimates, but is not held to the rule of convergence.
moderate <- function(formula, data, latent, ..., chains = 2, draws = 400, seed = 1) {
  ignoring_convergence(
    mlirt(formula, data, latent, ..., chains = chains, draws = draws, seed = seed)
  )
}

brief <- function(...) moderate(..., chains = 1, warmup = 10, draws = 5)

# Each named value lies within four posterior SDs of its estimate.
expect_recovers <- function(fit, truth) {
  draws <- draws_matrix(fit)[, names(truth), drop = FALSE]
  distance <- abs(colMeans(draws) - truth) / apply(draws, 2, sd)
  testthat::expect_identical(names(truth)[!distance < 4], character())
}

# Every method that reads a fit gives finite numbers under every scaling.
expect_readable <- function(fit) {
  others <- if (!length(anchored_traits(as_fit(fit)$spec))) list("latent", "items", "first")
  for (scaling in c(list(NULL), others)) {
    scaled <- set_scale(fit, scaling)
    values <- c(draws_matrix(scaled), unlist(scores(scaled)), unlist(VarCorr(scaled)))
    testthat::expect_true(all(is.finite(values)))
    testthat::expect_false(any(is.nan(unlist(ranef(scaled)))))
  }
  testthat::expect_output(print(summary(fit)), "Fixed effects")
  draws <- if (length(observed_outcomes(as_fit(fit)$spec))) 4
  testthat::expect_true(is.finite(dic(fit, "conditional", draws = draws)$dic))
  testthat::expect_true(is.finite(glance(fit)$logLik))
  testthat::expect_gt(length(coef(fit)), 0)
}

doran_items <- data.frame(
  item = c(sprintf("HOSTIL%02d", 1:5), sprintf("LEAD%02d", 1:11), sprintf("TSIG%02d", 1:3)),
  itype = rep(c("hostility", "leadership", "significance"), c(5, 11, 3))
)

# The models of Doran and others (2007), on their recoding of the soldiers' answers.
doran_fit <- function(formula, effects = NULL) {
  data <- soldiers()
  hostile <- doran_items$itype == "hostility"
  data[doran_items$item[hostile]] <- data[doran_items$item[hostile]] <= 1
  data[doran_items$item[!hostile]] <- data[doran_items$item[!hostile]] >= 4
  mlirt(formula, data, seed = 1, latent = list(theta = items(doran_items$item,
    link = "logit", slopes = "equal", item_data = doran_items,
    difficulty = ~ 0 + itype + (1 | item), effects = effects
  )))
}
