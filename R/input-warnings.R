# Warnings about data that can be fitted, but probably not as the user means.

# Items whose responses fall as the others rise. Signs are flipped one at a time until every item
# agrees with the rest, so that several reversed items cannot hide each other.
contrary_items <- function(by_item, persons) {
  score <- lapply(by_item, function(item) {
    (item$score - mean(item$score)) / stats::sd(item$score)
  })
  total <- numeric(persons)
  for (k in seq_along(by_item)) {
    who <- by_item[[k]]$unit
    total[who] <- total[who] + score[[k]]
  }
  sign <- rep(1, length(by_item))
  strength <- numeric(length(by_item))
  for (pass in 1:10) {
    before <- sign
    for (k in rev(seq_along(by_item))) {
      who <- by_item[[k]]$unit
      products <- sign[k] * score[[k]] * total[who] - score[[k]]^2
      strength[k] <- abs(sum(products)) / sqrt(sum(products^2) + 1e-9)
      if (sum(products) < -1e-6) {
        total[who] <- total[who] - 2 * sign[k] * score[[k]]
        sign[k] <- -sign[k]
      }
    }
    if (identical(sign, before)) break
  }
  majority <- if (sum(sign) == 0) sign[1] else base::sign(sum(sign))
  # `strength` is a z statistic; the bar rises with the number of items tested.
  which(sign != majority & strength > stats::qnorm(1 - 0.01 / length(by_item)))
}

contrary_warning <- function(items, by_item, units) {
  positive <- !pluck(items, "signed", TRUE) & !vapply(
    items, function(x) isTRUE(x$fixed[1] < 0), TRUE
  )
  contrary <- if (sum(positive) > 1) {
    pluck(items[positive], "name", "")[contrary_items(by_item[positive], units)]
  }
  if (length(contrary)) {
    paste0(
      "Running against the rest of the scale: ", quoted(contrary), ". Discriminations are ",
      "positive, so such an item adds nothing. Check its key, and add it to `reverse =` or take ",
      "it out of that list."
    )
  }
}

# A label for each item, shared by the items that a chain of common persons or groups connects.
linked_sets <- function(by_item, unit) {
  set <- seq_along(by_item)
  last_item <- integer(max(unit))
  for (k in seq_along(by_item)) {
    units <- unit[by_item[[k]]$unit]
    set[set %in% set[unique(last_item[units])]] <- k
    last_item[units] <- k
  }
  set
}

unlinked_warning <- function(items, by_item, group) {
  sets <- linked_sets(by_item, group)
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

data_warnings <- function(spec) {
  unique(unlist(lapply(variables_of_kind(spec, "latent"), function(variable) {
    index <- level_of_test(spec, variable)
    level <- spec$levels[[index]]
    own <- items_of_trait(level, variable)
    by_item <- responses_by_item(level)[own]
    factors <- spec$equations[[equation_index(spec, variable)]]$factors
    group <- units_of_variable(spec, index, variable)
    if (length(factors)) {
      group <- factors[[which.max(lengths(lapply(factors, `[[`, "class")))]]$group[group]
    }
    c(
      contrary_warning(level$items[own], by_item, level$units),
      unlinked_warning(level$items[own], by_item, group)
    )
  })))
}
