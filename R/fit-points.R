# Values of the model's parameters in the form of a state: `items` and fixed `terms` by level;
# `coefficients`, `residual` and group `covariances` by equation; and `term_covariances` by level.

# Applies `f` to each matrix or array in nested lists.
map_leaves <- function(x, f) {
  if (is.list(x)) lapply(x, map_leaves, f) else if (!is.null(x)) f(x)
}

# The "latent" scale for the traits without a metric; the others stay as the engine has them.
neutral_map <- function(fit) {
  map <- scale_map(fit, new_scale("latent"))
  kept <- lengths(lapply(fit$spec$variables, `[[`, "metric")) > 0
  map$origin[, kept] <- 0
  map$unit[, kept] <- 1
  map
}

# The working scale, with the traits of free sign turned alike.
aligned_map <- function(fit) {
  unit <- sign(neutral_map(fit)$unit)
  list(origin = 0 * unit, unit = unit)
}

# Every draw of each part, a row per draw, with the traits mapped by `map`.
point_draws <- function(fit, map) {
  spec <- fit$spec
  items <- item_draws(fit, map)
  terms <- term_draws(fit)
  take <- reader(items$draws)
  own <- Map(function(level, terms) {
    lapply(level$items, function(item) own_item_draws(take(length(item$fixed)), item, terms))
  }, spec$levels, terms)
  for (side in Filter(function(side) !is.null(side$explains), spec$sides)) {
    shift <- explained_shift(spec, side$explains, items$shifts)
    for (k in seq_along(side$term)) {
      path <- c(side$level, side$term[k])
      terms[[path]][, side$position[k]] <- terms[[path]][, side$position[k]] - shift[, k]
    }
  }
  equations <- Map(function(equation, draws) {
    list(
      coefficients = mapped_coefficients(equation, draws, map, spec, items$shifts),
      residual = lapply(draws$residual, stretched, 1 / map$unit[, equation$outcomes, drop = FALSE]),
      covariances = Map(function(factor, classes) {
        back <- solve(effect_coding(factor, length(equation$outcomes)), tol = 0)
        lapply(classes, function(class) {
          congruent(scaled_covariances(class, factor, equation$outcomes, map), back)
        })
      }, equation$factors, draws$factors)
    )
  }, spec$equations, equation_draws(fit))
  list(
    items = own,
    terms = lapply(terms, lapply, function(term) if (!is.list(term)) term),
    term_covariances = lapply(terms, lapply, function(term) if (is.list(term)) term),
    coefficients = lapply(equations, `[[`, "coefficients"),
    residual = lapply(equations, `[[`, "residual"),
    covariances = lapply(equations, `[[`, "covariances")
  )
}

# Takes off what the engine added to report an item in the user's coding and units.
own_item_draws <- function(draws, item, terms) {
  cuts <- threshold_positions(item)
  draws[, cuts] <- draws[, cuts] + item$standardised[1]
  draws <- draws / item$standardised[2]
  if (isTRUE(item$centred)) {
    draws[, cuts] <- draws[, cuts] - rowMeans(draws[, cuts, drop = FALSE])
    return(draws)
  }
  for (k in seq_along(item$reported$term)) {
    added <- terms[[item$reported$term[k]]][, item$reported$coefficient[k]]
    draws[, cuts] <- draws[, cuts] - item$reported$weight[k] * added
  }
  draws
}

# The mean of some of the draws.
point_at <- function(draws, rows) {
  point <- map_leaves(draws, function(x) {
    if (is.matrix(x)) colMeans(x[rows, , drop = FALSE]) else colMeans(x[rows, , , drop = FALSE])
  })
  point$coefficients <- lapply(point$coefficients, function(outcomes) do.call(cbind, outcomes))
  point
}

# A state with the parameters of `point`, and the traits and random effects of `state`.
with_point <- function(state, point, spec) {
  point$terms <- Map(function(given, drawn) Map(`%||%`, given, drawn), point$terms, state$terms)
  state[names(point)] <- point
  with_difficulties(state, spec)
}

# Moves the items' thresholds to the state's values of the variables that are difficulties.
with_difficulties <- function(state, spec) {
  for (index in variables_of_kind(spec, "difficulty")) {
    variable <- spec$variables[[index]]
    for (k in seq_along(variable$items)) {
      path <- c(variable$item_level, variable$items[k])
      cuts <- threshold_positions(spec$levels[[path[1]]]$items[[path[2]]])
      own <- state$items[[path]][cuts]
      state$items[[path]][cuts] <- own - mean(own) + state$values[[index]][k]
    }
  }
  state
}

# A state in which every trait and random effect is zero, and the difficulties are the point's.
state_at_point <- function(fit, point) {
  spec <- fit$spec
  state <- read_state(spec, fit$snapshots[[1]])
  zeroed <- c("terms", "effects")
  state[zeroed] <- map_leaves(state[zeroed], function(x) 0 * x)
  traits <- variables_of_kind(spec, "latent")
  state$values[traits] <- lapply(state$values[traits], `*`, 0)
  for (index in variables_of_kind(spec, "difficulty")) {
    variable <- spec$variables[[index]]
    state$values[[index]] <- unlist(Map(
      function(own, item) mean(own[threshold_positions(item)]),
      point$items[[variable$item_level]][variable$items],
      spec$levels[[variable$item_level]]$items[variable$items]
    ))
  }
  with_point(state, point, spec)
}
