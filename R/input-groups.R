# A grouping factor's ids as group numbers.

# Groups are numbered as they first appear, so the type of the ids cannot change the draws.
# `shown` is the order in which tables list them.
read_groups <- function(parts, name, frame, environment) {
  ids <- lapply(parts, function(part) {
    id <- blaming(paste0("The grouping factor `", name, "` failed"), eval(part, frame, environment))
    if (!is.atomic(id) || length(id) != nrow(frame) || anyNA(id)) {
      abort("The grouping factor `", name, "` must have one id for each person.")
    }
    id
  })
  key <- do.call(paste, lapply(ids, function(id) match(id, unique(id))))
  first <- which(!duplicated(key))
  if (length(first) == 1) {
    abort(
      "The grouping factor `", name, "` has a single group, so there is no variance between ",
      "groups to estimate. Leave out its random term."
    )
  }
  if (length(first) == nrow(frame)) {
    abort(
      "The grouping factor `", name, "` has one group per person, so its variance cannot be told ",
      "from the residual variance. Leave out its random term, or check the ids."
    )
  }
  ids <- lapply(ids, `[`, first)
  labels <- lapply(ids, function(id) {
    if (is.double(id) && !is.object(id)) format_ids(id) else as_utf8(id)
  })
  list(
    levels = make.unique(do.call(paste, c(labels, sep = ":"))),
    group = match(key, key[first]),
    shown = do.call(order, unname(ids))
  )
}

format_ids <- function(id) {
  if (all(id == round(id))) sprintf("%.0f", id) else number_labels(id)
}
