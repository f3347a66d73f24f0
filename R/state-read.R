# A state: values of all parameters and latent variables on the working scale, and what follows
# from them.

# A snapshot on the working scale: `values` by variable; `items` and `terms` by level; and by
# equation the `coefficients` and `dispersion`, a column per outcome, and each factor's `effects`, a
# row per group. `imputed` has the values of the variables of build-impute.R.
read_state <- function(spec, snapshot) {
  of <- function(...) state_matrix(snapshot, state_entry(spec, ...))
  values <- function(indices) lapply(indices, function(index) c(of("values", index)))
  parameters <- function(block, field = block) {
    map_leaves(spec$layout$slots[[block]], function(slots) {
      `dim<-`(snapshot[[field]][spec$layout$parameters$position[slots]], dim(slots))
    })
  }
  list(
    values = values(seq_along(spec$variables)),
    imputed = values(length(spec$variables) + seq_along(spec$imputation$variables)),
    items = parameters("items"),
    terms = map_parts(spec$levels, "terms", function(...) c(of("term_coefficients", ...))),
    coefficients = parameters("coefficients"),
    dispersion = parameters("dispersion", "coefficients"),
    effects = map_parts(spec$equations, "factors", function(...) of("group_effects", ...))
  )
}

# A design's columns with a state's imputed covariates.
completed_columns <- function(design, spec, level, state) {
  columns <- design$columns
  for (entry in design$incomplete) {
    numbers <- lapply(entry$covariates, function(covariate) {
      variable <- spec$imputation$variables[[covariate$variable]]
      x <- state$imputed[[covariate$variable]][units_of_level(spec, level, variable$level)]
      table <- covariate$table
      if (length(variable$propensities)) table[x + 1] else table[1] + table[2] * x
    })
    columns[, entry$column] <- entry$offset + Reduce(`*`, numbers, entry$values)
  }
  columns
}

# The specification of the data as a state completes them.
completed_spec <- function(spec, state) {
  spec$equations <- lapply(spec$equations, function(equation) {
    complete <- function(design) {
      design$columns <- completed_columns(design, spec, equation$level, state)
      design[names(design) != "incomplete"]
    }
    equation$fixed <- complete(equation$fixed)
    replace(equation, "factors", list(lapply(equation$factors, complete)))
  })
  spec[names(spec) != "imputation"]
}

# A design's columns in a state: with its imputed covariates, and multiplied by the traits that
# they hold.
columns_at <- function(design, spec, level, state) {
  columns <- completed_columns(design, spec, level, state)
  for (k in which(lengths(design$latent) > 0)) {
    for (code in design$latent[[k]]) {
      columns[, k] <- columns[, k] * predictor_values(code, spec, level, state$values)
    }
  }
  columns
}

# What an equation predicts, a row per unit and a column per outcome.
equation_means <- function(spec, index, state) {
  equation <- spec$equations[[index]]
  at <- function(design) columns_at(design, spec, equation$level, state)
  means <- cbind(1, at(equation$fixed)) %*% state$coefficients[[index]]
  for (k in seq_along(equation$factors)) {
    factor <- equation$factors[[k]]
    effects <- effect_layout(factor, ncol(means))
    drawn <- state$effects[[index]][[k]][factor$group, , drop = FALSE]
    parts <- at(factor)[, effects$column, drop = FALSE] * drawn
    means <- means + parts %*% outer(effects$outcome, seq_len(ncol(means)), `==`)
  }
  means
}

equation_residuals <- function(spec, index, state) {
  outcomes <- do.call(cbind, state$values[spec$equations[[index]]$outcomes])
  outcomes - equation_means(spec, index, state)
}

# The residual SDs, in the same shape.
residual_sds <- function(spec, index, state) {
  class_sds(state$residual[[index]], spec$equations[[index]]$class) * sd_factors(spec, index, state)
}

# By variable: the factor on each response's slope, or NULL if no term scales that trait.
slope_factors <- function(spec, index, state) {
  lapply(seq_along(spec$variables), function(trait) {
    logs <- term_totals(spec$levels[[index]], state$terms[[index]], trait)
    if (length(logs)) exp(logs)
  })
}

# For the traits that have such factors: each response's slope with its factor, times a `value`.
# That is a function of the trait, and by default gives each response's value of it.
scaled_parts <- function(spec, index, state, value = NULL) {
  level <- spec$levels[[index]]
  value <- value %||% function(trait) {
    state$values[[trait]][units_of_variable(spec, index, trait)[level$unit]]
  }
  Map(function(factors, trait) {
    if (length(factors)) {
      slopes <- unlist(Map(function(item, parameters) {
        sum(parameters[which(item$traits == trait)])
      }, level$items, state$items[[index]]))
      slopes[item_of_response(level)] * factors * value(trait)
    }
  }, slope_factors(spec, index, state), seq_along(spec$variables))
}

# For each item of a level, its responses and their distribution; see item_at().
responses_at <- function(spec, index, state, by_item = responses_by_item(spec$levels[[index]])) {
  level <- spec$levels[[index]]
  offsets <- term_totals(level, state$terms[[index]])
  factors <- slope_factors(spec, index, state)
  values <- list()
  for (trait in unique(unlist(lapply(level$items, `[[`, "traits")))) {
    values[[trait]] <- state$values[[trait]][units_of_variable(spec, index, trait)]
  }
  Map(function(item, responses, parameters) {
    eta <- offsets[responses$rows] %||% 0
    for (k in seq_along(item$traits)) {
      slope <- parameters[k] * (factors[[item$traits[k]]][responses$rows] %||% 1)
      eta <- eta + slope * values[[item$traits[k]]][responses$unit]
    }
    c(responses, item_at(item, parameters, eta))
  }, level$items, by_item, state$items[[index]])
}

# A variable's working values on the reporting scale of a state.
reported_values <- function(values, state, variable) {
  (values - state$map$origin[variable]) / state$map$unit[variable]
}
