# Fits that an earlier release saved, in the present format. docs/formats.md has the differences.

in_present_format <- function(fit) {
  if (fit$format > format_version) {
    abort(
      "This fit has format version ", fit$format, " and comes from a newer version of mlirt; this ",
      "one reads up to version ", format_version, ". Update the package."
    )
  }
  if (fit$format < 3) fit <- from_format_2(fit)
  if (fit$format < 4) fit <- from_format_3(fit)
  fit
}

# The fields that format 4 adds may all be absent.
from_format_3 <- function(fit) {
  fit$spec$rules <- if (isTRUE(fit$spec[["earlier_rules"]])) 2L else 3L
  fit$spec$earlier_rules <- NULL
  replace(fit, "format", 4L)
}

# Format 1 differs only in lacking some fields.
from_format_2 <- function(fit) {
  fit$spec <- spec_from_format_2(fit$spec)
  # That format kept the run in `raw`, and had the estimate's points in place of its draws.
  if (length(fit[["raw"]])) {
    points <- without(run_points(fit), c("spec", "orientations"))
    held <- c(fit$settings[c("warmup", "maps")], fit["snapshots"])
    fit$estimate <- c(
      list(points = points), fit[["ml"]], if (length(fit[["ml"]])) list(held = held)
    )
    fit[names(fit$raw)] <- fit$raw
  }
  fit[c("raw", "ml", "aligned")] <- NULL
  replace(fit, "format", 3L)
}

spec_from_format_2 <- function(spec) {
  renamed <- function(x, old, new) `names<-`(x, replace(names(x), names(x) == old, new))
  spec$sides <- lapply(spec$sides, function(side) {
    arguments <- c("difficulty", "effects")
    owners <- paste0(variable_names(spec)[side[["variable"]]], ".", arguments)
    side$argument <- c(arguments[owners == side$owner], "testlets")[1]
    renamed(side, "units", "multipliers")
  })
  spec$equations <- lapply(spec$equations, function(equation) {
    factors <- lapply(equation$factors, renamed, "class_units", "class_multipliers")
    replace(equation, "factors", list(factors))
  })
  as_spec(spec)
}
