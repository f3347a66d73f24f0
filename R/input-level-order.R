# The order of a factor's levels, where the locale decided it. A checkpoint's chains can go on only
# with the reference level and the columns that they began with, whatever the locale is now.

# The positions among `levels` that may have been sorted: all, or all but one from relevel().
sorted_stretches <- function(levels) {
  stretches <- list(seq_along(levels), seq_along(levels)[-1])
  Filter(function(stretch) isFALSE(is.unsorted(levels[stretch])), stretches)
}

labels_key <- function(labels) {
  hash_of(sort(as_utf8(labels), method = "radix"))
}

# For each such stretch, under the hash of its labels, their ranks in the order of their bytes.
sorted_orders <- function(levels) {
  stretches <- lapply(sorted_stretches(levels), function(stretch) as_utf8(levels[stretch]))
  ranks <- lapply(stretches, function(labels) order(order(labels, method = "radix")))
  stats::setNames(ranks, vapply(stretches, labels_key, ""))
}

# Runs `code`, in which covariates that this locale has sorted take the given `orders`.
with_level_orders <- function(orders, code) {
  withr::with_options(list(mlirt.level_orders = orders), code)
}

in_saved_order <- function(x) {
  orders <- getOption("mlirt.level_orders")
  for (stretch in if (length(orders)) sorted_stretches(levels(x))) {
    labels <- as_utf8(levels(x)[stretch])
    ranks <- orders[[labels_key(labels)]]
    if (length(ranks)) {
      moved <- seq_along(levels(x))
      moved[stretch] <- stretch[order(labels, method = "radix")][ranks]
      return(`attributes<-`(
        match(as.integer(x), moved), replace(attributes(x), "levels", list(levels(x)[moved]))
      ))
    }
  }
  x
}
