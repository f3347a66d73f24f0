# New persons, read as the fitted ones were.

# Returns the `table`, the `rows` that can be scored, and their `frame`. The engine needs two units
# at every level, so the frame ends with a copy of its first row, in groups of its own.
read_new_persons <- function(spec, newdata) {
  designs <- c(
    all_designs(spec), Filter(function(side) endsWith(side$owner, ".effects"), spec$sides)
  )
  if (any(lengths(lapply(designs, `[[`, "recipes")) == 0)) {
    abort(
      "This fit was saved by a version of mlirt that did not keep how its covariates were coded. ",
      "Fit the model again to use `newdata`."
    )
  }
  table <- as_table(newdata, "newdata")
  symbols <- function(designs) {
    recipes <- unlist(lapply(designs, `[[`, "recipes"), recursive = FALSE)
    unlist(lapply(recipes, function(recipe) all.vars(recipe$terms)))
  }
  of_items <- unlist(lapply(designs, function(design) names(design$item_data)))
  outcomes <- lapply(spec$formulas, function(formula) all.vars(formula[[2]]))
  outcomes <- intersect(unlist(outcomes), table$names)
  needed <- setdiff(c(symbols(designs), spec$variance_by, outcomes), c(of_items, trait_names(spec)))
  ids <- lapply(c(designs, spec$levels), function(design) lapply(design$parts, all.vars))
  ids <- setdiff(intersect(unlist(ids), table$names), c(needed, of_items))
  variables <- blaming_newdata(read_variables(table, unique(c(needed, ids)), globalenv()))
  absent <- Reduce(`|`, lapply(variables[names(variables) %in% needed], function(x) {
    !stats::complete.cases(x)
  }), logical(table$rows))
  if (all(absent)) abort("Every row of `newdata` lacks a covariate.")
  if (any(absent)) {
    inform("No prediction for ", counted(sum(absent), "row"), " with a missing covariate.")
  }
  rows <- which(!absent)
  list(table = table, rows = rows, frame = keep_rows(variables, c(rows, rows[1])))
}

blaming_newdata <- function(code) {
  tryCatch(code, mlirt_error = function(error) {
    abort(sub("`data`", "`newdata`", conditionMessage(error), fixed = TRUE))
  })
}

# The groups of the rows of `frame`. A row without an id, or of the `last` unit, has a group for its
# `own` unit alone.
read_new_groups <- function(parts, frame, own = seq_len(nrow(frame)), last = nrow(frame)) {
  ids <- lapply(parts, function(part) {
    if (!all(all.vars(part) %in% names(frame))) {
      return(NA)
    }
    id <- blaming(
      paste0("The grouping factor `", as_typed(part), "` failed"), eval(part, frame, globalenv())
    )
    replace(rep(NA, length(id)), !is.na(id), id_labels(id[!is.na(id)]))
  })
  unknown <- Reduce(`|`, lapply(ids, is.na), own == last)
  labels <- ifelse(unknown, paste0("\n", own), do.call(paste, c(ids, sep = ":")))
  list(labels = unique(labels), group = match(labels, unique(labels)))
}

# One item's responses in the engine's form; with none, if it has no column.
read_new_item <- function(item, new, level, codes) {
  if (!item$name %in% new$table$names) {
    return(list(unit = integer()))
  }
  reader <- if (item$family == "normal") read_continuous else read_item
  read <- reader(new$table$get(find_columns(new$table, item$name)), item$name, new$rows, codes)
  if (item$family == "normal") {
    read$variance <- new_error_variances(item, new)[read$unit]
  } else {
    unknown <- setdiff(read$labels, item$labels)
    if (length(unknown)) {
      abort(
        "In `newdata`, the item `", item$name, "` has the category ", listing(unknown),
        ", but was fitted with ", listing(item$labels, 12), "."
      )
    }
    read$category <- match(read$labels, item$labels)[read$category]
  }
  if (nzchar(level$name)) {
    read <- answers_of_groups(read, level) %||%
      abort("In `newdata`, the item `", item$name, "` varies within `", level$name, "`.")
  }
  if (item$family != "normal") {
    return(list(unit = read$unit, category = as.raw(read$category - 1L)))
  }
  typical <- (item$fixed[length(item$fixed)] * item$standardised[2])^2
  list(
    unit = read$unit, category = raw(length(read$unit)),
    value = (read$value * (1 - 2 * item$reversed) - item$standardised[1]) / item$standardised[2],
    weight = if (length(read$variance)) typical / pmax(read$variance, 1e-10 * typical) else 1 + 0 *
      read$unit
  )
}

# NULL if every person has the fitted error variance.
new_error_variances <- function(item, new) {
  if (is.null(item$error_source)) {
    return(NULL)
  }
  if (is.na(item$error_source)) {
    abort(
      "To predict from `", item$name, "`, fit it with `error_variance` as the name of a column."
    )
  }
  column <- new$table$get(blaming_newdata(find_columns(new$table, item$error_source)))
  variances <- plain_column(column, item$error_source)[new$rows]
  scored <- !is.na(new$table$get(find_columns(new$table, item$name))[new$rows])
  if (!is.numeric(variances) || !all(is.finite(variances[scored]) & variances[scored] > 0)) {
    abort("`", item$error_source, "` must be positive wherever `", item$name, "` has a value.")
  }
  variances
}
