# The table of fixed item parameters, and what it says of each item.

anchor_columns <- "^(a|b|c|error|kappa[0-9]+)$"

check_anchors <- function(fixed, columns) {
  if (is.null(fixed)) {
    return(NULL)
  }
  table <- item_rows(fixed, "fixed")
  parameters <- grep(anchor_columns, names(table), value = TRUE)
  if (!length(parameters) || !any(table$item %in% columns)) {
    abort(
      "`fixed` must name at least one of the items, and have a column `a`, `b`, `c`, `error` or ",
      "`kappa1`, `kappa2`, ..."
    )
  }
  for (name in parameters) {
    values <- plain_column(table[[name]], name)
    if (!(is.numeric(values) || all(is.na(values))) || any(is.infinite(values))) {
      abort("The column `", name, "` of `fixed` must hold finite numbers, and NA for free.")
    }
    table[[name]] <- as.numeric(values)
  }
  if (any(table[["c"]] < 0 | table[["c"]] >= 1, table[["error"]] <= 0, na.rm = TRUE)) {
    abort("In `fixed`, `c` must be from 0 to below 1, and `error` must be positive.")
  }
  table[intersect(names(table), c("item", "trait", "categories", parameters))]
}

unused_anchors_note <- function(measure) {
  items_note(
    "Rows of `fixed` ignored, naming no item", setdiff(measure$fixed$item, measure$columns)
  )
}

# One item's fixed values under one trait: `a`, `thresholds`, `c`, `error` and `categories`.
item_anchors <- function(name, measure, trait) {
  table <- measure$fixed
  row <- which(table$item == name)
  if (length(row) > 1) row <- row[as_utf8(table[["trait"]][row]) %in% trait]
  if (sum(table$item == name) > 1 && length(row) != 1) {
    abort("`fixed` has several rows for `", name, "`, and not just one with `trait` `", trait, "`.")
  }
  value <- function(column) {
    if (length(row) && isFALSE(is.na(table[[column]][row]))) table[[column]][row]
  }
  kappa <- grep("^kappa", names(table), value = TRUE)
  kappa <- kappa[order(as.integer(sub("kappa", "", kappa, fixed = TRUE)))]
  list(
    a = value("a") %||% if (measure$slopes == "equal") 1 else NA_real_,
    thresholds = unlist(lapply(c("b", kappa), value)),
    c = value("c"),
    error = value("error"),
    categories = value("categories")
  )
}

# A value that the traits of an item must agree on.
agreed <- function(values, what, name) {
  distinct <- unique(Filter(length, unname(values)))
  if (length(distinct) > 1) {
    abort("The item `", name, "` is in several traits, which must give it the same ", what, ".")
  }
  if (length(distinct)) distinct[[1]]
}

# An anchored item keeps the categories of its calibration, even those that nobody chose here.
widen_to_anchors <- function(item, thresholds, categories) {
  if (is.unsorted(thresholds, strictly = TRUE)) {
    abort("In `fixed`, the thresholds of `", item$name, "` must increase.")
  }
  count <- length(thresholds) + 1
  if (count == max(2, length(item$labels))) {
    return(item)
  }
  labels <- unlist(strsplit(as_utf8(categories), " < ", fixed = TRUE))
  if (length(labels) != count) labels <- item$scale_labels
  if (length(labels) != count || !all(item$labels %in% labels)) {
    abort(
      "`fixed` gives ", counted(count - 1, "threshold"), " for `", item$name, "`, which has the ",
      "categories ", listing(item$labels), ". Fix all of its thresholds or none."
    )
  }
  item$category <- match(item$labels, labels)[item$category]
  replace(item, c("labels", "positions"), list(labels, seq_len(count)))
}
