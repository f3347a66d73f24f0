# A model and its states for some of the persons, with what an integral needs of them. Every group
# and every coefficient stays, so the shared unknowns keep their order.

# The `wanted` persons, and as few others as the engine asks for: a level has at least two units,
# and someone in each class of residual variance.
viable_persons <- function(spec, wanted) {
  of_persons <- Filter(function(equation) is_person_level(equation$level), spec$equations)
  firsts <- lapply(of_persons, function(equation) which(!duplicated(equation$class)))
  sort(unique(c(1:2, wanted, unlist(firsts))))
}

spec_of_persons <- function(spec, persons) {
  spec$levels[[person_level]] <- level_of_persons(persons_of(spec), persons)
  for (index in intersect(variables_of_kind(spec, "observed"), variables_of_persons(spec))) {
    spec$variables[[index]]$values <- spec$variables[[index]]$values[persons]
  }
  for (index in which(is_person_level(pluck(spec$equations, "level", 1)))) {
    equation <- spec$equations[[index]]
    equation$class <- equation$class[persons]
    equation$fixed$columns <- equation$fixed$columns[persons, , drop = FALSE]
    if (length(equation$dispersion)) {
      equation$dispersion$columns <- equation$dispersion$columns[persons, , drop = FALSE]
    }
    equation$factors <- lapply(equation$factors, function(factor) {
      factor$columns <- factor$columns[persons, , drop = FALSE]
      replace(factor, "group", list(factor$group[persons]))
    })
    spec$equations[[index]] <- equation
  }
  as_spec(spec)
}

level_of_persons <- function(level, persons) {
  kept <- level$unit %in% persons
  item <- item_of_response(level)
  is_measured <- are_continuous(level$items)[item]
  counts <- tabulate(item[kept], length(level$items))
  level$items <- Map(function(item, count) replace(item, "responses", count), level$items, counts)
  level$terms <- lapply(level$terms, function(term) {
    replace(term, "slices", list(lapply(term$slices, lapply, `[`, kept)))
  })
  level$parents <- lapply(level$parents, function(x) replace(x, "unit", list(x$unit[persons])))
  level[c("units", "unit", "category", "value", "weight")] <- list(
    length(persons), match(level$unit[kept], persons), level$category[kept],
    level$value[kept[is_measured]], level$weight[kept[is_measured]]
  )
  level
}

state_of_persons <- function(state, spec, persons) {
  of_persons <- variables_of_persons(spec)
  state$values[of_persons] <- lapply(state$values[of_persons], `[`, persons)
  state
}
