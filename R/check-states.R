# Posterior states as the checks need them, their averages, and replicates of the data.

# The results of `use` on `draws` states, with random numbers that depend on the fit alone.
check_states <- function(fit, draws, threads, use) {
  draws <- check_count(draws, "draws", 2)
  with_fixed_seed(fit$settings$seed, for_states(fit, draws, use, check_threads(threads)))
}

# The posterior mean of a list of vectors, of which only a running sum is held.
average_states <- function(fit, draws, threads, use) {
  total <- NULL
  check_states(fit, draws, threads, function(state) {
    values <- use(state)
    total <<- if (is.null(total)) values else Map(`+`, total, values)
    NULL
  })
  lapply(total, `/`, draws)
}

# The SDs of some covariance matrices, a row for each entry of `class`.
class_sds <- function(covariances, class) {
  sqrt(do.call(rbind, lapply(covariances, diag)))[class, , drop = FALSE]
}

# Normal vectors, a row for each entry of `class`. A matrix may be singular but for rounding.
draw_by_class <- function(covariances, class) {
  values <- matrix(stats::rnorm(length(class) * ncol(covariances[[1]])), length(class))
  for (k in seq_along(covariances)) {
    parts <- eigen(covariances[[k]], symmetric = TRUE)
    root <- t(parts$vectors) * sqrt(pmax(parts$values, 0))
    values[class == k, ] <- values[class == k, , drop = FALSE] %*% root
  }
  values
}

# The state with new persons of the same covariates, and if asked in new groups. The item side stays
# as it is. Equations come after those of their predictors.
redraw_state <- function(spec, state, new_groups = FALSE) {
  for (index in seq_along(spec$equations)) {
    equation <- spec$equations[[index]]
    if (!is.null(equation$explains) || (equation$level > 1 && !new_groups)) next
    if (new_groups) {
      classes <- lapply(equation$factors, `[[`, "class")
      state$effects[[index]] <- Map(draw_by_class, state$covariances[[index]], classes)
    }
    values <- equation_means(spec, index, state) +
      draw_by_class(state$residual[[index]], equation$class)
    state$values[equation$outcomes] <- lapply(seq_len(ncol(values)), function(k) values[, k])
  }
  state
}

# A variable's working values on the reporting scale of a state.
reported_values <- function(values, state, variable) {
  (values - state$map$origin[variable]) / state$map$unit[variable]
}

# The positions of the equations whose outcomes belong to persons.
person_equations <- function(spec) {
  shown <- shown_equations(spec)
  found <- shown[pluck(spec$equations[shown], "level", 1) == 1]
  if (!length(found)) {
    abort("Every outcome of this model belongs to groups, so its persons have no residuals.")
  }
  found
}
