# Working draws become the named parameters, on a reporting scale and in the user's units.

# Every item's parameters, in the engine's order. `shifts` is how far each difficulty has fallen.
item_draws <- function(fit, map) {
  draws <- working_draws(fit, "items")
  items <- all_items(fit$spec)
  shifts <- matrix(0, nrow(draws), length(items))
  before <- 0
  for (k in seq_along(items)) {
    traits <- items[[k]]$traits
    slopes <- before + seq_along(traits)
    thresholds <- before + threshold_positions(items[[k]])
    shifts[, k] <- rowSums(draws[, slopes, drop = FALSE] * map$origin[, traits])
    draws[, thresholds] <- draws[, thresholds] - shifts[, k]
    draws[, slopes] <- draws[, slopes] * map$unit[, traits]
    before <- before + length(items[[k]]$fixed)
  }
  list(draws = draws, shifts = shifts)
}

# The positions among all items of some items of a level.
among_all_items <- function(spec, level, items) {
  sum(lengths(lapply(spec$levels[seq_len(level - 1)], `[[`, "items"))) + items
}

explained_shift <- function(spec, explains, shifts) {
  own <- among_all_items(spec, explains$level, explains$items)
  shifts[, own, drop = FALSE] %*% t(explains$projection)
}

# One outcome's coefficients of the working columns, the constant first.
scaled_coefficients <- function(draws, outcome, equation, map) {
  for (margin in equation$fixed$margins) {
    draws <- draws + map$origin[, margin$variable] * (draws %*% margin$weights)
    draws[, margin$holders] <- draws[, margin$holders] * map$unit[, margin$variable]
  }
  draws[, 1] <- draws[, 1] - map$origin[, outcome]
  draws / map$unit[, outcome]
}

# C S C' for each draw S.
congruent <- function(covariances, coding) {
  turn <- function(x) aperm(array(matrix(x, ncol = ncol(coding)) %*% t(coding), dim(x)), c(1, 3, 2))
  turn(turn(covariances))
}

# Each draw's matrix, for effects that are multiplied by that draw's row of `factors`.
stretched <- function(covariances, factors) {
  size <- ncol(factors)
  covariances * c(factors[, rep(seq_len(size), size)] * factors[, rep(seq_len(size), each = size)])
}

effect_coding <- function(factor, outcomes) {
  effects <- effect_layout(factor, outcomes)
  same_outcome <- outer(effects$outcome, effects$outcome, `==`)
  factor$coding[effects$column, effects$column, drop = FALSE] * same_outcome
}

scaled_covariances <- function(draws, factor, outcomes, map) {
  effects <- effect_layout(factor, length(outcomes))
  draws <- congruent(draws, effect_coding(factor, length(outcomes)))
  for (variable in sort(unique(unlist(factor$latent)))) {
    for (margin in Filter(function(margin) margin[1] == variable, factor$margins)) {
      from <- which(effects$column == margin[2])
      to <- which(effects$column == margin[3])
      draws[, to, ] <- draws[, to, ] + map$origin[, variable] * draws[, from, ]
      draws[, , to] <- draws[, , to] + map$origin[, variable] * draws[, , from]
    }
    holds <- vapply(factor$latent[effects$column], function(set) variable %in% set, TRUE)
    draws <- stretched(draws, outer(map$unit[, variable], holds, `^`))
  }
  stretched(draws, 1 / map$unit[, outcomes[effects$outcome], drop = FALSE])
}

# By outcome, for the working columns.
mapped_coefficients <- function(equation, draws, map, spec, shifts) {
  Map(function(coefficients, outcome) {
    coefficients <- scaled_coefficients(coefficients, outcome, equation, map)
    if (!is.null(equation$explains)) {
      shift <- explained_shift(spec, equation$explains, shifts)
      own <- utils::tail(seq_len(ncol(coefficients)), ncol(shift))
      coefficients[, own] <- coefficients[, own] - shift
    }
    coefficients
  }, draws$coefficients, equation$outcomes)
}

equation_columns <- function(equation, draws, map, spec, shifts) {
  outcomes <- equation$outcomes
  fixed <- lapply(
    mapped_coefficients(equation, draws, map, spec, shifts), tcrossprod, equation$fixed$coding
  )
  residual <- lapply(draws$residual, function(class) {
    covariance_entries(
      stretched(class, 1 / map$unit[, outcomes, drop = FALSE]), residual_entries(equation)
    )
  })
  random <- Map(function(factor, classes) {
    entries <- block_entries(effect_layout(factor, length(outcomes))$block)
    Map(function(class, unit) {
      unit^2 * covariance_entries(scaled_covariances(class, factor, outcomes, map), entries)
    }, classes, factor$class_units %||% 1)
  }, equation$factors, draws$factors)
  do.call(cbind, c(fixed, residual, unlist(random, recursive = FALSE)))
}

side_columns <- function(side, terms, spec, shifts) {
  draws <- side_draws(side, terms)
  if (side$kind != "gamma") {
    entries <- side_entries(side)
    return(draws * rep(side$units[entries[, 1]] * side$units[entries[, 2]], each = nrow(draws)))
  }
  if (!is.null(side$explains)) draws <- draws - explained_shift(spec, side$explains, shifts)
  draws %*% t(side$coding)
}

# The named parameters, a row per draw and chain after chain. The attribute "pinned" marks those
# that the model or the scale holds constant.
mapped_draws <- function(fit, scale = fit$scale) {
  spec <- fit$spec
  map <- scale_map(fit, scale)
  items <- item_draws(fit, map)
  layout <- item_layout(spec)
  of_items <- items$draws[, layout$source, drop = FALSE]
  of_items[, is.na(layout$source)] <- 0
  of_items[, layout$kind == "error"] <- of_items[, layout$kind == "error"]^2
  shown <- shown_equations(spec)
  draws <- do.call(cbind, c(
    list(of_items),
    Map(equation_columns, spec$equations[shown], equation_draws(fit)[shown], MoreArgs = list(
      map = map, spec = spec, shifts = items$shifts
    )),
    lapply(spec$sides, side_columns, term_draws(fit), spec, items$shifts)
  ))
  dimnames(draws) <- list(NULL, spec$parameters$name)
  pin_constants(draws, fit, layout, map)
}

parameter_matrix <- function(fit, scale = fit$scale) {
  structure(mapped_draws(fit, scale), pinned = NULL)
}

# The same as an array of draws by chains by parameters.
parameter_draws <- function(fit) {
  draws <- mapped_draws(fit)
  names <- colnames(draws)
  dim(draws) <- c(draw_count(fit), length(fit$working), length(names))
  structure(draws, dimnames = list(NULL, NULL, names))
}

# The draws of some kinds of parameter, such as "gamma", with their rows of the parameter table.
draws_of <- function(fit, kinds) {
  wanted <- fit$spec$parameters$kind %in% kinds
  list(table = fit$spec$parameters[wanted, ], draws = parameter_matrix(fit)[, wanted, drop = FALSE])
}
