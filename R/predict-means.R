#' Marginal means, and tables from other packages
#'
#' A fit works with `emmeans::emmeans()`, `emmeans::emtrends()`, the ggeffects package and
#' `parameters::model_parameters()`, and with the accessors of the insight package that those need.
#'
#' Marginal means are those of a trait on the fit's [reporting scale][set_scale], for a group whose
#' random effects are zero. An MCMC fit gives medians and highest posterior density intervals, and
#' maximum likelihood gives Wald intervals. With several outcomes, name one, as in
#' `emmeans(fit, ~ female, outcome = "read")`; the default is the first. A trait among the
#' predictors is held at its mean score unless `at` says otherwise.
#'
#' `ggeffects::ggpredict()` and `insight::get_predicted()` give the same kind of prediction for the
#' first outcome. ggpredict() does not pass on its `ci.lvl`, so its intervals are always of 95%.
#'
#' @examplesIf requireNamespace("emmeans", quietly = TRUE)
#' study <- simmlirtdata(N = 300, K = 6, C = 1, nll = rep(15, 20), S = c(1, 0, 0, 0), seed = 1)
#' pupils <- data.frame(study$Y, track = c("a", "b", "c"), school = rep(1:20, each = 15))
#' fit <- mlirt(math ~ track + (1 | school), pupils, list(math = items(1:6)), seed = 1)
#' emmeans::emmeans(fit, pairwise ~ track)
#' @name mlirt-emmeans
NULL

# The `name` of one outcome, with its `equation` and its `formula` of fixed effects.
chosen_outcome <- function(spec, outcome = NULL) {
  parsed <- lapply(symbolic_formulas(spec), parse_formula)
  names <- lapply(parsed, `[[`, "names")
  position <- choose_one(outcome, "outcome", unlist(names))
  name <- unlist(names)[position]
  formula <- fixed_formula(parsed[[rep(seq_along(names), lengths(names))[position]]]$formula)
  formula[[2]] <- as.name(name)
  index <- equation_index(spec, match(name, variable_names(spec)))
  list(name = name, equation = spec$equations[[index]], formula = formula)
}

# The user's fixed columns of an equation, for each row of a `grid` that has a column for each trait
# among them.
grid_columns <- function(spec, fixed, grid) {
  table <- frame_table(grid)
  spec <- ready_for_new_data(spec, table)
  traits <- predictor_names(spec)
  keys <- setdiff(design_keys(list(fixed)), traits)
  values <- naming_table("newdata", repeat_expressions(spec$expressions[keys], table))
  frames <- recipe_frames(fixed, keep_rows(values, seq_len(table$rows)), traits)
  columns <- recipe_columns(fixed, frames)
  if (ncol(columns) < length(fixed$names)) columns <- cbind(1, columns)
  latent <- by_given_column(fixed$latent, fixed, integer())
  for (k in which(lengths(latent) > 0)) {
    columns[, k] <- Reduce(`*`, grid[predictor_names(spec, latent[[k]])], columns[, k])
  }
  columns
}

# emmeans evaluates the terms on two rows, to see which of them are factors. So each call gets a
# stand-in of the same kind, which needs neither more rows nor the user's workspace.
with_stand_ins <- function(terms, fixed, columns) {
  kinds <- fixed$recipes[[1]]$kinds
  stand_ins <- lapply(as.list(attr(terms, "variables"))[-1], function(variable) {
    kind <- kinds[match(as_typed(variable), as_typed(names(kinds)))]
    if (is.name(variable) || is.na(kind)) {
      return(variable)
    }
    first <- as.name(intersect(all.vars(variable), columns)[1])
    call(if (kind == "numbers") "seq_along" else "factor", first)
  })
  `attr<-`(terms, "predvars", as.call(c(quote(list), stand_ins)))
}

# The values of an outcome's fixed effects at each of the fit's points.
outcome_effects <- function(fit, chosen) {
  gamma <- draws_of(fit, "gamma")
  unname(gamma$draws[, gamma$table$owner == chosen$name, drop = FALSE])
}

# nolint start: object_name_linter. The generics of other packages name these methods.

#' @exportS3Method emmeans::recover_data
recover_data.mlirt_fit <- function(object, data = NULL, outcome = NULL, ...) {
  fit <- as_fit(object)
  chosen <- chosen_outcome(fit$spec, outcome)
  terms <- stats::delete.response(stats::terms(chosen$formula))
  data <- as.data.frame(data %||% model.frame(fit))
  # What else a term names, such as the degree of a polynomial, is kept with the fit.
  data <- data[intersect(all.vars(terms), names(data))]
  terms <- with_stand_ins(terms, chosen$equation$fixed, names(data))
  if (!ncol(data)) data[["1"]] <- 1
  structure(
    data[stats::complete.cases(data), , drop = FALSE],
    call = call("mlirt"), terms = terms, predictors = names(data), responses = character()
  )
}

#' @exportS3Method emmeans::emm_basis
emm_basis.mlirt_fit <- function(object, trms, xlev, grid, outcome = NULL, ...) {
  fit <- as_fit(object)
  chosen <- chosen_outcome(fit$spec, outcome)
  draws <- outcome_effects(fit, chosen)
  basis <- list(
    X = grid_columns(fit$spec, chosen$equation$fixed, grid), bhat = colMeans(draws),
    nbasis = matrix(NA), V = parameter_covariance(fit, draws),
    dffun = function(k, dfargs) Inf, dfargs = list(), misc = list()
  )
  if (estimate_kind(fit)$are_draws) basis$post.beta <- draws
  basis
}

# nolint end
