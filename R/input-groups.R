# A grouping factor's ids as group numbers.

# Groups are numbered as they first appear, so the type of the ids cannot change the draws.
# `shown` is the order in which tables list them, and `unit` says what the rows of `frame` are.
read_groups <- function(parts, name, frame, environment, unit = "person") {
  refuse <- function(...) abort("The grouping factor `", name, "` ", ...)
  ids <- lapply(parts, function(part) {
    id <- blaming(paste0("The grouping factor `", name, "` failed"), eval(part, frame, environment))
    if (!is.atomic(id) || length(id) != nrow(frame) || anyNA(id)) {
      refuse("must have one id for each ", unit, ".")
    }
    id
  })
  numbered <- function(x) match(x, unique(x))
  group <- Reduce(function(group, id) numbered(group * (length(id) + 1) + numbered(id)), ids, 0)
  first <- which(!duplicated(group))
  if (length(first) == 1) {
    refuse(
      "has a single group, so there is no variance between groups to estimate. Leave out its ",
      "random term."
    )
  }
  if (length(first) == nrow(frame) && unit != "response") {
    refuse(
      "has one group per ", unit, ", so its variance cannot be told from the residual variance. ",
      "Leave out its random term, or check the ids."
    )
  }
  ids <- lapply(ids, `[`, first)
  list(
    labels = make.unique(do.call(paste, c(lapply(ids, id_labels), sep = ":"))),
    group = group,
    shown = do.call(order, unname(ids))
  )
}

id_labels <- function(id) {
  if (!is.double(id) || is.object(id)) {
    return(as_utf8(id))
  }
  if (all(id == round(id))) sprintf("%.0f", id) else number_labels(id)
}
