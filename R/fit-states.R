# Whole states of the chains, persons and groups included. A fit keeps only each chain's last, so
# more are made by running on from there; the same fit always gives the same ones.

# Sweeps between states: about as many as a typical parameter needs for an effective draw.
state_spacing <- function(fit) {
  if (is_ml(fit)) {
    return(5)
  }
  ess <- fit_diagnostics(fit)$ess_bulk
  spacing <- draw_count(fit) * fit$settings$chains / stats::median(ess, na.rm = TRUE)
  if (is.finite(spacing)) min(max(2, ceiling(spacing)), 20) else 5
}

# The results of `use` on `count` states, taken from the chains in turn. Beside what read_state()
# gives, each has the covariance matrices of fit-points.R and the `map` to the reporting scale.
for_states <- function(fit, count, use, threads = check_threads(NULL),
                       spacing = state_spacing(fit)) {
  sampler <- engine_start(fit$spec, fit$settings, fit$snapshots)
  on.exit(engine_release(sampler))
  results <- vector("list", count)
  chains <- fit$settings$chains
  for (first in seq(0, count - 1, by = chains)) {
    if (spacing > 1) engine_advance(sampler, spacing - 1, threads)
    last <- replace(fit, c("working", "aligned"), list(engine_advance(sampler, 1, threads), FALSE))
    snapshots <- engine_snapshots(sampler)
    draws <- equation_draws(last)
    covariances <- list(
      residual = lapply(draws, `[[`, "residual"), covariances = lapply(draws, `[[`, "factors"),
      term_covariances = lapply(term_draws(last), lapply, function(term) if (is.list(term)) term)
    )
    map <- scale_map(last)
    for (chain in seq_len(min(chains, count - first))) {
      state <- c(
        read_state(fit$spec, snapshots[[chain]]),
        map_leaves(covariances, function(class) matrix(class[chain, , ], ncol(class)))
      )
      state$map <- lapply(map, function(x) x[chain, ])
      results[[first + chain]] <- use(state)
      Sys.sleep(0)
    }
  }
  results
}

# A snapshot on the working scale: `values` by variable; `items` and `terms` by level; and by
# equation the `coefficients`, a column per outcome, and each factor's `effects`, a row per group.
# `imputed` has the values of the variables of spec-impute.R.
read_state <- function(spec, snapshot) {
  take <- lapply(
    snapshot[c("values", "items", "term_coefficients", "coefficients", "group_effects")], reader
  )
  values <- function(variable) take$values(spec$levels[[variable$level]]$units)
  list(
    values = lapply(spec$variables, values),
    imputed = lapply(spec$imputation$variables, values),
    items = lapply(spec$levels, function(level) {
      lapply(level$items, function(item) take$items(length(item$fixed)))
    }),
    terms = lapply(spec$levels, function(level) {
      lapply(level$terms, function(term) take$term_coefficients(term$units * term$width))
    }),
    coefficients = lapply(spec$equations, function(equation) {
      width <- 1 + ncol(equation$fixed$columns)
      matrix(take$coefficients(width * length(equation$outcomes)), width)
    }),
    effects = lapply(spec$equations, function(equation) {
      lapply(equation$factors, function(factor) {
        groups <- length(factor$class)
        matrix(
          take$group_effects(groups * ncol(factor$columns) * length(equation$outcomes)), groups
        )
      })
    })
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

# The same, each multiplied by its traits' values.
columns_at <- function(design, spec, level, state) {
  columns <- completed_columns(design, spec, level, state)
  for (k in which(lengths(design$latent) > 0)) {
    for (trait in design$latent[[k]]) {
      columns[, k] <- columns[, k] * state$values[[trait]][units_of_variable(spec, level, trait)]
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

# For each item of a level, its responses with their linear predictor `eta`, before thresholds, and
# the item's `thresholds` and `extra` parameter.
responses_at <- function(spec, index, state, by_item = responses_by_item(spec$levels[[index]])) {
  level <- spec$levels[[index]]
  offsets <- Reduce(`+`, Map(term_offsets, level$terms, state$terms[[index]]))
  values <- list()
  for (trait in unique(unlist(lapply(level$items, `[[`, "traits")))) {
    values[[trait]] <- state$values[[trait]][units_of_variable(spec, index, trait)]
  }
  Map(function(item, responses, own) {
    eta <- offsets[responses$rows] %||% 0
    for (k in seq_along(item$traits)) eta <- eta + own[k] * values[[item$traits[k]]][responses$unit]
    c(responses, item[c("family", "link")], list(
      eta = eta, thresholds = own[threshold_positions(item)],
      extra = if (item$family %in% c("guessing", "normal")) own[length(own)] else 0
    ))
  }, level$items, by_item, state$items[[index]])
}
