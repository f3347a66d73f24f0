# The argument `by`, which sorts the fitted persons into groups.

# A numeric covariate with more values than this is cut at its quantiles.
covariate_bins <- 5

# The observed covariates of the regressions, a row per person.
person_covariates <- function(spec) {
  of_persons <- Filter(function(equation) is.null(equation$explains), spec$equations)
  columns <- do.call(cbind, lapply(of_persons, function(equation) {
    fixed <- equation$fixed
    # A column with imputed values is not known for every person.
    is_known <- lengths(fixed$latent) == 0 &
      !seq_along(fixed$latent) %in% pluck(fixed$incomplete, "column", 1)
    is_cell <- fixed$constant == "columns" && !length(fixed$incomplete)
    wanted <- unlist(by_given_column(as.list(is_known), fixed, is_cell))
    given_columns(fixed)[spec$levels[[equation$level]]$group, wanted, drop = FALSE]
  }))
  columns[, !duplicated(colnames(columns)), drop = FALSE]
}

# Of values for each row of the data, or for each person of long data, those of the fitted persons.
values_of_persons <- function(by, spec) {
  if (is.atomic(by) && isTRUE(length(by) == spec$long$rows)) {
    by <- person_column(by, "by", spec$long)
  }
  if (!is.atomic(by) || length(by) != spec$input_rows) {
    rows <- spec$long$rows %||% spec$input_rows
    abort("`by` must be a name, or have one value for each of the ", rows, " rows.")
  }
  plain_column(by, "by")[spec$rows]
}

# The `name` of a grouping, each person's `group` or NA, and the groups' `labels` in their order.
# `typed` names a grouping that is given by its values.
read_grouping <- function(spec, by, typed) {
  if (!is.null(by) && !is_string(by)) {
    return(grouping_of_values(values_of_persons(by, spec), typed))
  }
  factors <- person_factors(spec)
  if (is.null(by) && !length(factors)) {
    abort("This model's regressions have no grouping factor, so `by` must say what to compare.")
  }
  factor <- Find(function(factor) is.null(by) || factor$name == as_utf8(by), factors)
  if (is.null(factor)) {
    return(grouping_of_values(covariate_values(spec, as_utf8(by)), by))
  }
  list(
    name = factor$name, group = match(factor$group, factor$shown),
    labels = factor$labels[factor$shown]
  )
}

# A fit of an earlier version has no `frame`. It has a factor only as its indicator columns, which
# lack the first level's label.
covariate_values <- function(spec, name) {
  kept <- spec[["frame"]][[name]]
  if (length(kept) && is.null(dim(kept))) {
    return(plain_column(kept, name))
  }
  columns <- person_covariates(spec)
  names <- as.character(colnames(columns))
  if (name %in% names) {
    return(columns[, name])
  }
  symbols <- symbols_of(spec$formulas)
  is_indicator <- startsWith(names, name) & !grepl(":", names, fixed = TRUE) & !names %in% symbols
  indicators <- columns[, is_indicator, drop = FALSE]
  are_exclusive <- all(indicators %in% 0:1, rowSums(indicators) <= 1)
  if (!name %in% symbols || !any(is_indicator) || !are_exclusive) {
    known <- unique(c(pluck(person_factors(spec), "name", ""), names))
    abort(
      "The fit keeps no grouping factor or covariate `", name, "`",
      if (length(known)) paste0("; it has ", quoted(known)),
      ". Give `by` the column itself, with a value for each row of the data."
    )
  }
  labels <- c("(reference)", substring(names[is_indicator], nchar(name) + 1))
  factor(labels[1 + indicators %*% seq_len(sum(is_indicator))], labels)
}

grouping_of_values <- function(x, name) {
  if (is.numeric(x) && length(unique(x[!is.na(x)])) > covariate_bins) {
    inner <- stats::quantile(x, seq_len(covariate_bins - 1) / covariate_bins, TRUE, type = 1)
    x <- cut(x, unique(c(-Inf, inner, Inf)), include.lowest = TRUE)
  }
  distinct <- sort(unique(x), method = "radix")
  if (length(distinct) < 2) abort("`by` must have at least two values among the fitted persons.")
  list(name = name, group = match(x, distinct), labels = id_labels(distinct))
}

# Each unit's group, for a level that has answers.
groups_of_units <- function(grouping, level) {
  if (!is_constant_within(match(grouping$group, grouping$group), level$group)) {
    abort("`by` must be constant within `", level$name, "`, whose groups answered some items.")
  }
  grouping$group[match(seq_len(level$units), level$group)]
}
