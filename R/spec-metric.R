# The metric that fixed parameters give a trait, and the items on the working scale.

# A continuous item is centred and divided by its SD.
item_location <- function(item) {
  if (item$family != "normal") {
    return(c(0, 1))
  }
  c(mean(item$value) * (1 - 2 * item$reversed), stats::sd(item$value))
}

# The reported variable is (working - origin) / unit.
metric_of <- function(centre, spread) {
  c(origin = -centre / spread, unit = 1 / spread)
}

# A trait that only continuous items anchor is standardised as they are, so that the priors suit
# any units.
add_metrics <- function(spec, items) {
  for (variable in variables_of_kind(spec, "latent")) {
    slope <- vapply(items, function(item) c(item$loadings[item$listed == variable], 0)[1], 1)
    own <- !slope %in% 0
    slope <- slope[own]
    location <- vapply(items[own], item_location, numeric(2))
    threshold <- vapply(items[own], function(item) c(item$thresholds, NA)[1], 1)
    is_normal <- pluck(items[own], "family", "") == "normal"
    is_alone <- lengths(lapply(items[own], `[[`, "listed")) == 1
    typical <- function(values, wanted, suits, otherwise) {
      if (any(wanted) && all(suits[wanted])) stats::median(values[wanted]) else otherwise
    }
    spec$variables[[variable]]$free_intercept <- !all(is.na(threshold))
    if (!all(is.na(c(slope, threshold)))) {
      spec$variables[[variable]]$metric <- metric_of(
        typical(
          (location[1, ] + threshold) / slope, !is.na(threshold),
          is_normal & is_alone & !is.na(slope), 0
        ),
        typical(location[2, ] / abs(slope), !is.na(slope), is_normal, 1)
      )
    }
  }
  spec
}

# The item as the engine takes it: zero loadings left out, and the fixed values converted.
working_item <- function(item, spec) {
  location <- item_location(item)
  used <- !item$loadings %in% 0
  metrics <- vapply(spec$variables[item$listed[used]], function(variable) {
    variable$metric %||% c(0, 1)
  }, numeric(2))
  slopes <- item$loadings[used] / metrics[2, ]
  item$categories <- max(2, length(item$labels))
  thresholds <- item$thresholds %||% rep(NA_real_, item$categories - 1)
  thresholds <- thresholds + sum(slopes * metrics[1, ], na.rm = TRUE) + location[1]
  extra <- if (item$family == "guessing") item$extra
  if (item$family == "normal") {
    variance <- pmax(item[["variance"]] %||% item$extra, 1e-10 * location[2]^2)
    extra <- sqrt(mean(variance)) / location[2]
    item$weight <- if (item$is_score) mean(variance) / variance else rep(1, length(item$unit))
    item$value <- (item$value * (1 - 2 * item$reversed) - location[1]) / location[2]
    item$category <- rep(1L, length(item$unit))
  }
  item$fixed <- unname(c(c(slopes, thresholds) / location[2], extra))
  if (any(abs(item$fixed) > 1e4, na.rm = TRUE)) {
    abort("In `fixed`, the values of `", item$name, "` are too large for its responses.")
  }
  item$category <- as.raw(item$category - 1L)
  c(item, list(
    traits = item$listed[used], signed = length(item$listed) > 1, standardised = location,
    responses = length(item$unit)
  ))
}
