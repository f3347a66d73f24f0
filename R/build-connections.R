# Whether the design lets the data compare all persons, items and raters.

# `frame` has the variables of the persons.
check_design <- function(spec, latent, formulas, table, frame) {
  warn_of_hidden_gaps(latent, formulas, table)
  for (variable in measured_traits(spec)) {
    index <- level_of_test(spec, variable)
    level <- spec$levels[[index]]
    in_test <- items_of_trait(level, variable)
    factors <- spec$equations[[equation_index(spec, variable)]]$factors
    group <- units_of_variable(spec, index, variable)
    if (length(factors)) {
      group <- factors[[which.max(lengths(lapply(factors, `[[`, "class")))]]$group[group]
    }
    text <- unlinked_warning(level$items[in_test], responses_by_item(level)[in_test], group)
    if (length(text) && !latent[[variable]]$equivalent_groups) warn(text)
  }
  spec
}

unlinked_warning <- function(items, by_item, group) {
  answered <- lengths(lapply(by_item, `[[`, "unit")) > 0
  items <- items[answered]
  sets <- linked_sets(by_item[answered], group)
  # Fixed thresholds link their booklets to one scale.
  sets[sets %in% sets[!vapply(items, has_free_difficulty, TRUE)]] <- 0
  first <- !duplicated(sets)
  if (sum(first) > 1) {
    paste0(
      "The scale is not linked: the items fall into ", sum(first), " booklets that share no item ",
      "and no group, starting with ", quoted(pluck(items, "name", "")[first]), ". Scores are ",
      "comparable across them only if their takers come from the same population."
    )
  }
}
