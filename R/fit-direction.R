# Slopes that must be positive, and that a fit finds at zero.

# A slope is pressed when, in probit units per SD of its trait, it is below `size` and within
# `distance` SDs of zero. A run with fewer `draws` in all, or `sweeps` a chain, cannot tell.
pressed_rule <- c(size = 0.15, distance = 3, draws = 50, sweeps = 100)

warn_pressed_slopes <- function(fit) {
  if (length(all_draws(fit)) < pressed_rule[["draws"]] ||
        sweep_count(fit) < pressed_rule[["sweeps"]]) {
    return(invisible())
  }
  slopes <- positive_slopes(fit)
  for (variable in unique(slopes$variable[slopes$pressed])) {
    text <- pressed_warning(fit$spec, variable, slopes[slopes$variable == variable, ])
    if (length(text)) warn(text)
  }
}

# A row for each free slope that must be positive: its item's `name`, its `variable`, and whether
# it is `pressed`.
positive_slopes <- function(fit) {
  layout <- item_layout(fit$spec)
  items <- all_items(fit$spec)[layout$item]
  positive <- which(layout$kind == "a" & layout$free & !pluck(items, "signed", TRUE))
  draws <- parameter_matrix(fit, new_scale("latent"))
  means <- unname(colMeans(draws))
  # The SD of the noise in each item's linear predictor.
  noise <- unname(link_scales[pluck(items[positive], "link", "")])
  errors <- which(layout$role == "error_sd")
  error <- errors[match(layout$item[positive], layout$item[errors])]
  noise[!is.na(error)] <- sqrt(means[error[!is.na(error)]])
  # An estimate on the boundary has no standard error.
  sds <- parameter_sds(fit, draws[, positive, drop = FALSE])
  is_near <- is.na(sds) | means[positive] < pressed_rule[["distance"]] * sds
  data.frame(
    name = pluck(items[positive], "name", ""), variable = as.integer(layout$variable[positive]),
    pressed = unname(is_near & means[positive] < pressed_rule[["size"]] * noise)
  )
}

# The warning about slopes at zero, or NULL if the check of the data has already named these items.
# It has also done so if it named all the others, and the trait has come out reversed.
pressed_warning <- function(spec, variable, slopes) {
  level <- spec$levels[[level_of_test(spec, variable)]]
  in_test <- items_of_trait(level, variable)
  items <- level$items[in_test]
  names <- pluck(items, "name", "")
  named <- contrary_in_test(items, responses_by_item(level)[in_test])$contrary
  pressed <- setdiff(match(slopes$name[slopes$pressed], names), named)
  is_turned <- length(named) > 0 && all(names[named] %in% slopes$name[!slopes$pressed])
  if (length(pressed) && !is_turned) {
    trait <- spec$variables[[variable]]$name
    paste0(
      "The discrimination is pressed against zero for ", quoted(names[pressed]), ". It cannot be ",
      "negative, so such an item either runs against `", trait, "` or hardly measures it. Check ",
      "the key, and leave the item out or try `reverse =` for the items of `", trait, "` as: ",
      reverse_argument(items, c(named, pressed))
    )
  }
}
