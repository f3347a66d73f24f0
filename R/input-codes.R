# Finds values that look like codes for no response, which must never be fitted in silence.

# Negative numbers, and 7, 8, 9, 66, 77, 88, 95 to 99, 999 and the like.
is_usual_code <- function(values) {
  values == round(values) &
    (values < 0 | grepl("^([789]|9+[05-9]|66+|77+|88+)$", number_labels(values)))
}

# The values that a gap sets apart from the rest of an item. `pooled` has the values of every
# item: a gap that another item fills, ends included, is more likely a category that nobody chose.
suspect_values <- function(values, pooled) {
  usual <- is_usual_code(values)
  if (length(values) < 2 || all(length(values) == 2, !any(usual) | sum(values) == 0)) {
    return(numeric())
  }
  # Two values, or codes such as 0, 9 and 18, show no step of their own.
  step <- if (length(values) == 2) 1 else min(diff(values))
  for (k in which(diff(values) > 1.5 * step)) {
    low <- seq_len(k)
    apart <- if (all(usual[low]) || all(!all(usual[-low]), k < length(values) / 2)) low else -low
    if (is_set_apart(values[apart], values[-apart], values[k + 0:1], step, pooled)) {
      return(values[apart])
    }
  }
  numeric()
}

is_set_apart <- function(outer, inner, gap, step, pooled) {
  steps <- diff(gap) / step
  fills <- function(other) {
    all(gap %in% other, sum(other > gap[1] & other < gap[2]) >= steps - 1.5)
  }
  filled <- any(vapply(pooled, fills, TRUE))
  far <- steps > 3.5 && diff(gap) > 2 * diff(range(inner))
  if (!all(is_usual_code(outer))) {
    return(far && !filled)
  }
  # A 7 or an 8 after one skipped value is as likely the end of a longer scale.
  wide <- steps > 2.5 || !all(outer %in% 7:8)
  # A scale such as -3 to 3 has negative categories.
  centred <- min(outer) == -max(inner) || min(inner) < 0
  (far & !(filled & centred)) | (wide & !filled & !(centred & all(outer < 0)))
}

# Stops at suspect values. If the user vouches for them, returns a note that says so.
check_codes <- function(read, trust_values) {
  numeric <- Filter(function(item) is.null(item$declared), read)
  value_sets <- lapply(numeric, `[[`, "values")
  distinct <- unique(value_sets)
  suspects <- lapply(distinct, suspect_values, pooled = distinct)
  found <- sort(unique(as.numeric(unlist(suspects))))
  if (!length(found)) {
    return(character())
  }
  where <- names(numeric)[value_sets %in% distinct[lengths(suspects) > 0]]
  finding <- paste0(listing(number_labels(found)), " in ", quoted(where))
  if (!trust_values) {
    abort(
      "Some values lie far from their item's others: ", finding, ". If they mean no response, ",
      "add them to `missing =`, as in `missing = c(", listing(number_labels(found), Inf), ")`. ",
      "If every value is a real category, say `missing = NA`."
    )
  }
  paste0("Fitted as real categories, although far from the other values: ", finding, ".")
}
