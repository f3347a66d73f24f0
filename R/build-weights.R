# Survey weights, as the `powers` of the units of each level and factor: a unit's own weight times
# those of the groups that it lies in.

weight_scalings <- c("size", "effective", "total", "none")

# The columns' names, named by their grouping factors or "person".
check_weights <- function(weights) {
  if (is.null(weights)) {
    return(NULL)
  }
  if (!is.character(weights) || !length(weights) || anyNA(weights)) {
    abort(
      "`weights` must name columns of `data`, as in `\"w_student\"` or ",
      "`c(person = \"w_student\", school = \"w_school\")`."
    )
  }
  names <- as_utf8(names(weights) %||% character(length(weights)))
  names[!nzchar(names)] <- "person"
  if (anyDuplicated(names)) {
    abort("`weights` must name each column's level once: `person`, or a grouping factor.")
  }
  stats::setNames(as_utf8(weights), names)
}

# The argument `weights` of one replicate, whose final weights are in this `column`.
replicated_weights <- function(weights, column) {
  replace(weights %||% character(), "person", column)
}

# The `values` of each column in the `rows` that are kept. A weight of zero drops its rows.
read_weights <- function(table, weights, rows) {
  values <- Map(function(name, position) {
    x <- plain_column(table$get(position), name)
    if (!is.numeric(x) || NCOL(x) > 1) {
      abort("The weights `", name, "` must be numbers.", showing_text(x))
    }
    x <- x[rows]
    faults <- list(missing = is.na(x), negative = x < 0, infinite = x == Inf)
    for (fault in names(Filter(function(is) any(is, na.rm = TRUE), faults))) {
      abort(
        "The weight `", name, "` is ", fault, " in ",
        counted(sum(faults[[fault]], na.rm = TRUE), "row"),
        ": ", listing(rows[which(faults[[fault]])], 5), ". Correct it, or set it to zero to leave ",
        "those rows out."
      )
    }
    x
  }, weights, find_columns(table, weights))
  kept <- Reduce(`&`, lapply(values, `>`, 0))
  if (sum(kept) < 2) abort("`weights` are above zero in ", counted(sum(kept), "usable row"), ".")
  list(
    rows = rows[kept], values = lapply(values, `[`, kept),
    notes = if (!all(kept)) paste("Dropped", counted(sum(!kept), "row"), "with a weight of zero.")
  )
}

# The model's groupings from the coarsest down, and then the persons.
weighted_groupings <- function(spec) {
  refuse <- function(...) abort("`weights` cannot be used with ", ..., "; see ?mlirt-surveys.")
  explained <- lengths(lapply(spec$equations, `[[`, "explains")) > 0
  if (any(explained, pluck(spec$sides, "kind", "") != "gamma")) {
    refuse("testlets, or with random terms in the formulas of items()")
  }
  if (length(spec[["error_covariances"]])) refuse("`error_covariance`")
  refuse_shrinkage(spec, "the covariance under `weights` needs the data to identify the model")
  traits <- unlist(lapply(persons_of(spec)$items, `[[`, "traits"))
  if (any(!is_person_level(pluck(spec$variables[traits], "level", 1)))) {
    refuse("a group's trait that its persons' answers measure")
  }
  all <- person_factors(spec)
  all <- all[!duplicated(pluck(all, "name", ""))]
  all <- all[order(lengths(lapply(all, `[[`, "labels")))]
  for (k in seq_along(all)[-1]) {
    if (!is_constant_within(all[[k - 1]]$group, all[[k]]$group)) {
      refuse("the crossed factors ", quoted(pluck(all[k - 1:0], "name", "")))
    }
  }
  c(all, list(list(name = "person", group = seq_along(spec$rows))))
}

# Each unit's weight within its `parent`.
scale_weights <- function(x, parent, scaling) {
  within <- function(values) stats::ave(values, parent)
  switch(scaling,
    size = x / within(x),
    effective = x * within(x) / within(x^2),
    total = x / mean(x),
    none = x
  )
}

add_weights <- function(spec, weights, values, scaling) {
  groupings <- weighted_groupings(spec)
  names <- pluck(groupings, "name", "")
  # A nested factor such as `class:school` may be named by its first part.
  position <- match(names(weights), names)
  position[is.na(position)] <- match(names(weights), sub(":.*", "", names))[is.na(position)]
  if (anyNA(position)) {
    abort(
      "`weights` names ", quoted(names(weights)[is.na(position)]), ", but this model's levels are ",
      quoted(rev(names)), "."
    )
  }
  total <- parent <- rep(1, length(spec$rows))
  powers <- list()
  for (k in seq_along(groupings)) {
    group <- groupings[[k]]$group
    given <- match(k, position)
    x <- if (is.na(given)) rep(1, length(group)) else values[[given]]
    if (!is_constant_within(x, group)) {
      abort("The weight `", weights[given], "` must be constant within `", names[k], "`.")
    }
    first <- match(seq_len(max(group)), group)
    within <- scale_weights(x[first], parent[first], if (k == 1) "total" else scaling)
    powers[[names[k]]] <- total[first] * within
    total <- powers[[names[k]]][group]
    parent <- group
  }
  if (max(abs(log10(total))) > 9) abort("`weights` span too wide a range: some are all but zero.")
  spec <- add_notes(spec, lost_weights_note(groupings, position, values, weights, scaling))
  spec$weights <- list(columns = weights, scaling = scaling, top = names[1])
  with_powers(spec, powers)
}

with_powers <- function(spec, powers) {
  spec$levels <- lapply(spec$levels, function(level) {
    replace(level, "powers", powers[if (is_above_persons(level)) level$name else "person"])
  })
  of_equation <- function(equation) {
    equation$factors <- lapply(equation$factors, function(factor) {
      replace(factor, "powers", powers[factor$name])
    })
    equation
  }
  spec$equations <- lapply(spec$equations, of_equation)
  if (length(spec$imputation)) {
    spec$imputation$equations <- lapply(spec$imputation$equations, of_equation)
  }
  spec
}

# Scaling within groups removes what a final weight says of the groups' chances of selection.
lost_weights_note <- function(groupings, position, values, weights, scaling) {
  count <- length(groupings)
  if (count == 1 || any(position != count) || !scaling %in% c("size", "effective")) {
    return(NULL)
  }
  x <- values[[1]]
  share <- stats::var(stats::ave(x, groupings[[count - 1]]$group)) / stats::var(x)
  if (isTRUE(share > 0.5)) {
    paste0(
      round(100 * share), "% of the variance of `", weights, "` lies between the groups of `",
      groupings[[count - 1]]$name,
      "`, and scaling within them removes that part. If it is a final ",
      "weight, give the groups' weights too; see ?mlirt-surveys."
    )
  }
}
