# The population that a fit describes. Every summary over persons or groups reads its weights here.

# How much of the population each unit of a level stands for, with a mean of one.
population_weights <- function(spec, level = person_level) {
  own <- spec$levels[[level]]
  weights <- own[["population"]] %||% own[["powers"]] %||% rep(1, own$units)
  weights / mean(weights)
}
