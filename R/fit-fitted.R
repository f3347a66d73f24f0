#' Fitted values and the data of a fit
#'
#' These methods describe the regressions, whose outcomes are the traits. For single responses see
#' [residuals()][residuals.mlirt_fit] and [predict()][predict.mlirt_fit].
#'
#' @param object,x,formula A fit from [mlirt()] or [estmlirt()].
#' @param data For `augment()`, the data that were fitted, to which the columns are added. Long data
#'   may have a row per response. `NULL` stands for the model frame.
#' @param ... Must be empty.
#' @return
#' * `fitted()`: what the regression predicts for each fitted person, with the groups' effects and
#'   any offset. With several outcomes it is a matrix. A trait among the predictors is set to the
#'   person's score, and an imputed covariate to its posterior mean.
#' * `sigma()`: the level-1 residual SD, or one for each outcome and value of `variance_by`.
#' * `terms()`: the terms of the fixed part of the first formula.
#' * `model.frame()`: the fitted persons' [scores()], and the columns that the formulas read.
#' * `augment()`: that frame, or `data`, with the score `.score`, its SD `.score_sd`, the `.fitted`
#'   value and their difference `.resid`. With several outcomes, the outcome's name is appended, as
#'   in `.score_math`. A score is shrunk toward its fitted value, so `.resid` varies less than the
#'   true residuals.
#' @examples
#' study <- simmlirtdata(N = 200, K = 6, C = 1, nll = rep(20, 10), S = c(1, 0, 1, 0), seed = 1)
#' fit <- estmlirt(study$Y, study$S, study$nll, XG = 2000, XF = study$XF, seed = 1)
#' head(fitted(fit))
#' sigma(fit)
#' head(augment(fit))
#' @importFrom stats fitted
#' @export
fitted.mlirt_fit <- function(object, ...) {
  local_plain_options()
  refuse_unused_dots()
  fit <- as_fit(object)
  values <- do.call(cbind, fitted_by_outcome(fit, posterior_means(fit)))
  rownames(values) <- fitted_row_names(fit$spec)
  if (ncol(values) == 1) values[, 1] else values
}

#' @rdname fitted.mlirt_fit
#' @importFrom stats sigma
#' @export
sigma.mlirt_fit <- function(object, ...) {
  refuse_unused_dots("use.fallback")
  attr(VarCorr(as_fit(object)), "sc")
}

#' @rdname fitted.mlirt_fit
#' @importFrom stats terms
#' @export
terms.mlirt_fit <- function(x, ...) {
  refuse_unused_dots()
  stats::terms(fixed_formula(symbolic_formulas(as_fit(x, needs_draws = FALSE)$spec)[[1]]))
}

fixed_formula <- function(formula) {
  parsed <- parse_formula(formula)
  formula[[3]] <- parsed$fixed
  formula
}

#' @rdname fitted.mlirt_fit
#' @importFrom stats model.frame
#' @export
model.frame.mlirt_fit <- function(formula, ...) {
  local_plain_options()
  refuse_unused_dots()
  fit <- as_fit(formula)
  spec <- fit$spec
  if (is.null(spec[["frame"]])) {
    abort("This fit was saved by a version of mlirt that did not keep its columns. Fit it again.")
  }
  codes <- predictor_codes(spec)
  codes <- codes[codes > 0 | names(codes) %in% symbols_of(symbolic_formulas(spec))]
  scores <- lapply(trait_moments(fit), `[[`, "mean")
  traits <- lapply(codes, predictor_values, spec, person_level, scores)
  frame <- keep_rows(c(traits, without(spec$frame, names(traits))), seq_along(spec$rows))
  structure(`row.names<-`(frame, fitted_row_names(spec)), terms = terms.mlirt_fit(fit))
}

#' @rdname fitted.mlirt_fit
#' @export
augment.mlirt_fit <- function(x, data = NULL, ...) {
  local_plain_options()
  refuse_unused_dots()
  fit <- as_fit(x)
  spec <- fit$spec
  means <- posterior_means(fit)
  sds <- lapply(trait_moments(fit), `[[`, "sd")
  fitted <- fitted_by_outcome(fit, means)
  columns <- unlist(recursive = FALSE, unname(Map(function(name, fitted_values) {
    outcome <- match(name, variable_names(spec))
    unit <- units_of_variable(spec, person_level, outcome)
    score <- means$values[[outcome]][unit]
    own <- list(
      .score = score, .score_sd = sds[outcome][[1]][unit],
      .fitted = fitted_values, .resid = score - fitted_values
    )
    own <- Filter(length, own)
    stats::setNames(own, paste0(names(own), if (length(fitted) > 1) paste0("_", name)))
  }, names(fitted), fitted)))
  rows <- if (is.null(data)) seq_along(spec$rows) else fitted_row_of(as_table(data), spec)
  data <- if (is.null(data)) `attr<-`(model.frame(fit), "terms", NULL) else data
  if (is.matrix(data)) data <- as.data.frame(data)
  data[names(columns)] <- lapply(columns, function(x) unname(x)[rows])
  data
}

fitted_row_names <- function(spec) {
  as.character(spec$row_names[spec$rows] %||% spec$rows)
}

# For each outcome of the user's regressions, each person's fitted value.
fitted_by_outcome <- function(fit, means) {
  spec <- fit$spec
  equations <- Filter(\(k) is.null(spec$equations[[k]]$explains), shown_equations(spec))
  unlist(recursive = FALSE, lapply(equations, function(index) {
    outcomes <- spec$equations[[index]]$outcomes
    lapply(stats::setNames(outcomes, variable_names(spec)[outcomes]), function(outcome) {
      units <- units_of_variable(spec, person_level, outcome)
      regression_terms(fit, index, outcome, means)$fitted[units]
    })
  }))
}

# The `values` of every variable on the reporting scale, NULL for the difficulties, and the
# `equations` with their imputed covariates.
posterior_means <- function(fit) {
  spec <- fit$spec
  values <- lapply(spec$variables, \(x) if (x$kind == "observed") outcome_values(x))
  values[variables_of_kind(spec, "latent")] <- lapply(trait_moments(fit), `[[`, "mean")
  equations <- if (length(spec$imputation$variables)) mean_equations(fit) else spec$equations
  list(values = values, equations = equations)
}

# The equations with each column averaged over states that complete it.
mean_equations <- function(fit, states = 400) {
  mean <- NULL
  count <- 0
  approach <- function(design, drawn) {
    replace(design, "columns", list(design$columns + (drawn$columns - design$columns) / count))
  }
  for_states(fit, states, function(state) {
    drawn <- completed_spec(fit$spec, state)$equations
    count <<- count + 1
    mean <<- Map(function(equation, drawn) {
      equation$fixed <- approach(equation$fixed, drawn$fixed)
      replace(equation, "factors", list(Map(approach, equation$factors, drawn$factors)))
    }, mean %||% drawn, drawn)
    NULL
  })
  mean
}

# The terms of an outcome's regression at the posterior means, and their sum `fitted`. `columns` and
# `coefficients` have a row per unit and a column for each of `names`, the fixed effects first.
regression_terms <- function(fit, index, outcome, means) {
  spec <- fit$spec
  equation <- means$equations[[index]]
  at <- function(columns, latent) {
    columns_at(list(columns = columns, latent = latent), spec, equation$level, means)
  }
  fixed <- equation$fixed
  gamma <- draws_of(fit, "gamma")
  gamma <- colMeans(gamma$draws)[gamma$table$owner == variable_names(spec)[outcome]]
  columns <- given_columns(fixed)
  parts <- c(
    list(list(
      names = fixed$names, coefficients = rep(gamma, each = nrow(columns)),
      columns = at(columns, by_given_column(fixed$latent, fixed, integer()))
    )),
    Map(function(factor, moments) {
      effects <- reported_effects(factor, length(equation$outcomes))
      is_of_outcome <- equation$outcomes[effects$outcome] == outcome
      of_units <- factor_effects(factor, moments, equation, spec)$mean[factor$group, is_of_outcome]
      list(
        names = factor$names, coefficients = replace(of_units, is.na(of_units), 0),
        columns = at(user_columns(factor), factor$latent)
      )
    }, equation$factors, factor_moments(fit)[[index]])
  )
  terms <- join_fields(parts)
  terms <- c(terms["names"], lapply(terms[c("columns", "coefficients")], matrix, nrow(columns)))
  offset <- offset_of(spec$variables[[outcome]])
  c(terms, list(fitted = rowSums(terms$columns * terms$coefficients) + offset))
}
