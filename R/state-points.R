# States at given values of the parameters.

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
      thresholds <- state$items[[path]][cuts]
      state$items[[path]][cuts] <- thresholds - mean(thresholds) + state$values[[index]][k]
    }
  }
  state
}

# A state with the parameters of `point`, in which every trait and random effect is zero. It is
# where the search for a mode starts.
state_at_point <- function(run, point) {
  spec <- run$spec
  state <- read_state(spec, run$snapshots[[1]])
  zeroed <- c("terms", "effects")
  state[zeroed] <- map_leaves(state[zeroed], function(x) 0 * x)
  traits <- variables_of_kind(spec, "latent")
  state$values[traits] <- lapply(state$values[traits], `*`, 0)
  for (index in variables_of_kind(spec, "difficulty")) {
    variable <- spec$variables[[index]]
    state$values[[index]] <- unlist(Map(
      function(item_values, item) mean(item_values[threshold_positions(item)]),
      point$items[[variable$item_level]][variable$items],
      spec$levels[[variable$item_level]]$items[variable$items]
    ))
  }
  with_point(state, point, spec)
}
