# The formula `variance`, which gives the log of each level-1 SD its covariates.

parse_variance <- function(variance) {
  if (is.null(variance)) {
    return(NULL)
  }
  if (!inherits(variance, "formula") || length(variance) != 2) {
    abort(
      "`variance` must be a one-sided formula, as in `~ age + female`. For a variance in each ",
      "group, `variance_by` takes the name of a column."
    )
  }
  parsed <- parse_terms(variance, "variance")
  if (length(parsed$random) || length(offsets_of(parsed))) {
    abort("`variance` takes only fixed effects. For a variance in each group, use `variance_by`.")
  }
  if (attr(formula_terms(parsed$fixed), "intercept") == 0) {
    abort("`variance` cannot leave out its intercept, which is the parameter `sigma2`.")
  }
  if (length(covariates_of(parsed))) parsed
}

variance_uses <- function(parsed, traits) {
  if (any(predictors_of(parsed) %in% traits)) abort("`variance` cannot use a trait.")
  if (length(parsed)) expression_uses(covariates_of(parsed), "other", parsed)
}

# Gives each equation of the persons the design `dispersion`.
add_dispersion <- function(spec, parsed, frame) {
  if (is.null(parsed)) {
    return(spec)
  }
  of_persons <- which(is_person_level(pluck(spec$equations, "level", 1)))
  if (!length(of_persons)) abort("`variance` needs an outcome that belongs to persons.")
  if (any(pluck(spec$equations[of_persons], "orthogonal", TRUE))) {
    abort(
      "`variance` cannot be used where every item loads on every trait, since the traits' axes ",
      "are then arbitrary. Say which items measure which trait."
    )
  }
  design <- fixed_design(parsed$fixed, frame, parsed$scope)
  check_beyond_classes(design, spec$equations[[of_persons[1]]]$class)
  spec <- add_notes(spec, design$notes, far_from_zero_note(design))
  design$columns <- design$columns * log_column_unit
  design$coding[, -1] <- design$coding[, -1] * log_column_unit
  for (index in of_persons) {
    spec$equations[[index]]$dispersion <- design
    owners <- dispersion_owners(spec, spec$equations[[index]])
    spec$side_formulas <- c(spec$side_formulas, paste(owners, "~", as_typed(parsed$formula[[2]])))
  }
  spec
}

check_beyond_classes <- function(design, class) {
  if (max(class) > 1) {
    refuse_confounded(
      cbind(outer(class, seq_len(max(class)), `==`) + 0, design$columns),
      c(rep("`variance_by`", max(class)), paste0("`", design$names[-1], "` in `variance`"))
    )
  }
}

# The first row of the coding has minus each column's mean, in its SDs.
far_from_zero_note <- function(design) {
  far <- design$names[-1][abs(design$coding[1, -1]) > 10]
  if (length(far)) {
    paste0(
      "`sigma2` is the variance where ", quoted(far), " is zero, which is far from the data. ",
      "Centre it to get a variance that can be read."
    )
  }
}
