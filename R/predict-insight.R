# The accessors of the insight package, and the table of the parameters package.

# nolint start: object_name_linter. The generics of those packages name these methods.

#' @exportS3Method insight::find_formula
find_formula.mlirt_fit <- function(x, ...) {
  formula <- symbolic_formulas(as_fit(x)$spec)[[1]]
  random <- lapply(parse_formula(formula)$random, function(term) {
    group <- Reduce(function(a, b) call(":", a, b), term$parts)
    stats::as.formula(call("~", call("|", term$columns, group)), globalenv())
  })
  parts <- list(conditional = fixed_formula(formula))
  if (length(random)) parts$random <- if (length(random) == 1) random[[1]] else random
  structure(parts, class = c("insight_formula", "list"))
}

#' @exportS3Method insight::get_data
get_data.mlirt_fit <- function(x, ...) {
  `attr<-`(model.frame(x), "terms", NULL)
}

#' @exportS3Method insight::find_parameters
find_parameters.mlirt_fit <- function(x, flatten = FALSE, ...) {
  if (isTRUE(flatten)) names(fixef(x)) else list(conditional = names(fixef(x)))
}

#' @exportS3Method insight::get_parameters
get_parameters.mlirt_fit <- function(x, ...) {
  estimates <- fixef(x)
  data.frame(Parameter = names(estimates), Estimate = unname(estimates))
}

#' @exportS3Method insight::get_varcov
get_varcov.mlirt_fit <- function(x, ...) {
  vcov(x)
}

#' @exportS3Method insight::get_predicted
get_predicted.mlirt_fit <- function(x, data = NULL, ci = 0.95, ...) {
  fit <- as_fit(x)
  chosen <- chosen_outcome(fit$spec)
  data <- as.data.frame(data %||% model.frame(fit))
  used <- intersect(all.vars(chosen$formula[[3]]), names(data))
  complete <- which(rowSums(is.na(data[used])) == 0)
  places <- match(seq_len(nrow(data)), complete)
  data <- data[complete, , drop = FALSE]
  columns <- grid_columns(fit$spec, chosen$equation$fixed, data)
  effects <- outcome_effects(fit, chosen)
  check_memory(24 * nrow(columns) * nrow(effects), "the predictions")
  keys <- fit$spec$outcomes[[chosen$name]]$offsets
  offsets <- repeat_expressions(fit$spec$expressions[keys], frame_table(data))
  table <- summarise_parameters(fit, tcrossprod(effects, columns), ci %||% 0.95)
  table[-2] <- table[-2] + Reduce(`+`, offsets, 0)
  stats::setNames(keep_rows(table, places), c("Predicted", "SE", "CI_low", "CI_high"))
}

#' @exportS3Method insight::n_obs
n_obs.mlirt_fit <- function(x, ...) {
  nobs(x)
}

#' @exportS3Method insight::link_function
link_function.mlirt_fit <- function(x, ...) {
  identity
}

#' @exportS3Method insight::link_inverse
link_inverse.mlirt_fit <- function(x, ...) {
  identity
}

# The regression of a trait is a linear model.
#' @exportS3Method insight::model_info
model_info.mlirt_fit <- function(x, ...) {
  info <- insight::model_info(stats::lm(y ~ 1, list(y = 1:2)))
  is_mixed <- length(find_formula.mlirt_fit(x)$random) > 0
  replace(info, c("is_mixed", "n_obs", "model_terms"), list(is_mixed, nobs(x), NULL))
}

#' @exportS3Method parameters::model_parameters
model_parameters.mlirt_fit <- function(model, ci = 0.95, effects = "all", ...) {
  fit <- as_fit(model)
  wanted <- list(all = c("fixed", "ran_pars"), fixed = "fixed", random = "ran_pars")
  wanted <- wanted[[check_choice(effects, "effects", names(wanted))]]
  table <- tidy(fit, check_level(ci, "ci"), effects = wanted, scales = "sdcor")
  is_fixed <- table$effect == "fixed"
  kind <- ifelse(startsWith(table$term, "sd["), "SD", "Cor")
  label <- gsub("(Intercept)", "Intercept", table$label, fixed = TRUE)
  label[!nzchar(label)] <- "Observations"
  result <- data.frame(
    Parameter = ifelse(is_fixed, table$label, paste0(kind, " (", label, ")")),
    Coefficient = table$estimate, SE = table$std.error, CI = ci, CI_low = table$conf.low,
    CI_high = table$conf.high, Effects = ifelse(is_fixed, "fixed", "random"),
    Group = ifelse(is_fixed, "", table$group)
  )
  structure(result,
    class = c("parameters_model", "see_parameters_model", "data.frame"), ci = ci,
    pretty_names = stats::setNames(result$Parameter, result$Parameter), model_class = "mlirt_fit"
  )
}

# nolint end
