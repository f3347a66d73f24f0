# Models that together have every part of the format, on data that do not depend on the package.
format_data <- function() {
  data <- utils::read.csv(testthat::test_path("formats", "data.csv"))
  gaps <- replace(data$score, c(3, 17), NA)
  cbind(data, gaps, easy = 1, weight = 1 + data$female, kind = c("u", "v", "w", "w"))
}

format_models <- function() {
  columns <- paste0("q", 1:6)
  plain <- list(math = items(columns))
  # On a scale with a mean of 500 and an SD of 100.
  anchors <- data.frame(item = c("q1", "q2", "easy"), a = 0.01, b = c(4.5, 5.2, 3))
  list(
    parts = list(math ~ iq + (1 + iq | school), latent = list(
      math = items(columns,
        guessing = "q1", testlets = list(u = c("q2", "q3")), effects = ~female,
        difficulty = ~ (1 | item)
      ),
      iq = true_score("score", 0.2)
    )),
    anchors = list(
      math ~ scale(female) + poly(gaps, 2) + kind + (1 | school),
      latent = list(math = items(c(columns, "easy"), fixed = anchors))
    ),
    sem = list(math ~ log(score + 5) + (1 | school), latent = plain, method = "sem"),
    survey = list(
      math ~ gaps + kind, latent = plain, weights = "weight", missing_covariates = "impute"
    )
  )
}

format_fit <- function(model, ...) {
  settings <- list(data = format_data(), chains = 2, warmup = 20, seed = 1, ...)
  withCallingHandlers(do.call("mlirt", c(format_models()[[model]], settings)),
    warning = function(x) if (!grepl("checkpoint", x$message)) invokeRestart("muffleWarning")
  )
}

format_readings <- function(fit) {
  list(
    estimates = tidy(fit)[c("term", "estimate", "std.error")], scores = scores(fit),
    groups = ranef(fit), items = item_table(fit), variances = VarCorr(fit)
  )
}
