# Pairs of calls that describe one model, and so must report the same.

# `pair(model)` gives the arguments of the two calls, for each `model` of which the expression
# `applies` is true. Only the values whose names match `kept` are compared.
equivalence <- function(pair, applies, kept = "") {
  list(pair = pair, applies = substitute(applies), kept = kept)
}

with_arguments <- function(model, ...) {
  replace(model$arguments, ...names(), list(...))
}

with_shifted <- function(model, column) {
  data <- model$arguments$data
  spread <- stats::sd(data[[column]], na.rm = TRUE)
  centred <- data[[column]] - mean(data[[column]], na.rm = TRUE)
  lapply(c(0, 30), function(by) {
    with_arguments(model, data = replace(data, column, list(centred + by * spread)))
  })
}

# Weights are scaled to a mean of one, so only without a prior are they the same as more rows.
with_whole_weights <- function(model) {
  model$arguments[c("method", "priors")] <- list("sem", mlirt_priors())
  data <- model$arguments$data
  data$whole <- 1 + (data$z > 0) + 2 * data$boy
  list(
    with_arguments(model, data = data, weights = "whole"),
    with_arguments(model, data = data[rep(seq_len(nrow(data)), data$whole), ], weights = NULL)
  )
}

# The prior holds the testlet's SD at zero, and in both calls those of the groups too.
with_empty_testlet <- function(model) {
  lapply(list(NULL, list(story = c("m2", "m3"))), function(testlets) {
    model$tests$math$testlets <- testlets
    latent <- random_latent(model)
    with_arguments(model, latent = latent, priors = mlirt_priors(sd = c(100, 1e-4)))
  })
}

has_no_free_residual <- function(model) {
  test <- model$tests$math
  model$structure %in% c("single", "correlated", "path") && !has_side(model, "difficulty") &&
    !length(c(test$slopes, test$fixed, model$arguments$variance_by)) &&
    !length(unlist(lapply(model$tests, `[[`, "continuous")))
}

uses_z <- function(model, argument) {
  formula <- if (argument == "variance") model[["variance"]] else model$tests$math[[argument]]
  "z" %in% all.vars(formula) && !"z" %in% model$symbols
}

# What does not depend on the zero of a covariate that is in no interaction.
without_origin <- "^(icc|explained|score|loading|a\\[|T\\[)"

value_equivalences <- list(
  weights_of_one = equivalence(function(model) {
    data <- cbind(model$arguments$data, one = 1)
    lapply(list(NULL, "one"), \(weights) with_arguments(model, data = data, weights = weights))
  }, can_be_weighted(model) & !isTRUE(model$tests$math$shrinkage) & !has_shared_items(model)),
  # poly() and the point about which a slope turns are defined by the rows, without their weights.
  repeated_rows = equivalence(
    with_whole_weights, kept = "\\[|^(explained|loading)",
    can_be_weighted(model) & has_items(model) & !has_groups(model) &
      !length(model$long) & !has_shared_items(model) & !model$imputed &
      !"w" %in% model$symbols & !has_side(model, "discrimination")
  ),
  empty_testlet = equivalence(
    with_empty_testlet, !is_sem(model) & !model$weighted & has_no_free_residual(model)
  ),
  centred_predictor = equivalence(
    function(model) with_shifted(model, "x"), kept = paste0(without_origin, "|~x\\]|^sigma2"),
    "x" %in% model$symbols & !has_shared_items(model)
  ),
  centred_effects = equivalence(
    function(model) with_shifted(model, "z"), uses_z(model, "effects"), without_origin
  ),
  centred_discrimination = equivalence(
    function(model) with_shifted(model, "z"), uses_z(model, "discrimination"), without_origin
  ),
  centred_variance = equivalence(
    function(model) with_shifted(model, "z"), uses_z(model, "variance"), without_origin
  )
)

# A fit's parameters and what follows from them: each `name`, `estimate` and Monte Carlo `error`.
# What has no error of its own is taken to mix as badly as the worst parameter.
values_with_errors <- function(fit, model) {
  table <- summary(fit)$parameters
  errors <- table[["mcse"]] %||% (table$sd / sqrt(table$ess_bulk))
  worst <- max(errors / table$sd, 1 / sqrt(1000), na.rm = TRUE)
  rows <- function(name, estimate, sd) {
    data.frame(name = paste(name, seq_along(estimate)), estimate = estimate, error = sd * worst)
  }
  shares <- function(name, table) if (length(table)) rows(name, table$estimate, table$sd)
  scores <- scores(fit)
  scores <- scores[names(scores) != "pupil"]
  rbind(
    data.frame(name = tidy(fit)$term, estimate = table$estimate, error = errors),
    shares("icc", summary(fit)$icc), shares("explained", explained_variance(fit)),
    rows("score", scores[[1]], scores[[2]]),
    if (has_items(model)) {
      loadings <- item_table(fit, "loading")
      rbind(
        rows("loading", loadings$loading, loadings$loading_sd),
        shares("information", plot(fit, "information")$data[seq(16, 56, 10), ])
      )
    }
  )
}

compare_pair <- function(equivalence, model) {
  values <- lapply(equivalence$pair(model), function(arguments) {
    arguments[c("chains", "warmup", "draws")] <- list(2, 200, 400)
    silently(values_with_errors(do.call(mlirt, arguments), model))
  })
  both <- merge(values[[1]], values[[2]], "name")
  both <- stats::na.omit(both[grepl(equivalence$kept, both$name), ])
  compared(
    sub(" [0-9]+$", "", both$name), both$estimate.y, both$estimate.x,
    sqrt(both$error.x^2 + both$error.y^2)
  )
}
