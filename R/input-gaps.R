# The gaps in covariates that are to be imputed, and the level at which each lies.

# The symbols that are only covariates of the regressions, and so may be imputed.
imputable_symbols <- function(formulas, other_uses) {
  parts <- lapply(formulas, function(parsed) {
    c(parsed$outcomes, unlist(lapply(parsed$random, `[[`, "parts")))
  })
  others <- c(symbols_of(unlist(parts)), as_utf8(unlist(lapply(other_uses, `[[`, "symbols"))))
  setdiff(unlist(lapply(formulas, predictors_of)), others)
}

# Fills the gaps of `frame` with observed values in turn, which keeps each column's spread for the
# design. Returns the `frame`, and for each such symbol what is `missing` and its grouping `term`.
fill_covariates <- function(frame, terms) {
  result <- list(frame = frame, gaps = list())
  incomplete <- names(frame)[vapply(frame, anyNA, TRUE)]
  groups <- lapply(if (length(incomplete)) terms, function(term) {
    read_groups(term$parts, term$name, frame, term$environment)$group
  })
  for (symbol in incomplete) {
    x <- frame[[symbol]]
    seen <- which(!is.na(x))
    if (NCOL(x) > 1 || length(unique(x[seen])) < 2) {
      abort("To be imputed, `", symbol, "` must be one column with at least two different values.")
    }
    holds <- vapply(groups, function(group) {
      anyDuplicated(group[seen]) > 0 && is_constant_within(x[seen], group[seen])
    }, TRUE)
    level <- which(holds)[which.min(vapply(groups[holds], max, 1))]
    group <- if (length(level)) groups[[level]] else seq_along(x)
    source <- seen[match(seq_len(max(group)), group[seen])]
    absent <- is.na(source)
    source[absent] <- rep_len(evenly_spaced(source[!absent], sum(absent)), sum(absent))
    result$frame[[symbol]] <- x[source[group]]
    term <- if (length(level)) terms[[level]]
    result$notes <- c(
      result$notes, imputation_notes(symbol, term, absent, is.na(x) & !absent[group])
    )
    if (any(absent)) result$gaps[[as_utf8(symbol)]] <- list(missing = absent[group], term = term)
  }
  result
}

imputation_notes <- function(symbol, term, absent, copied) {
  unit <- if (is.null(term)) "row" else "group"
  of <- if (!is.null(term)) paste0(" of `", term$name, "`")
  c(
    if (any(copied)) {
      paste0(
        "`", symbol, "` is constant within the groups", of, ", so ", counted(sum(copied), "row"),
        " without it took their group's value."
      )
    },
    if (any(absent)) paste0("Imputing `", symbol, "` in ", counted(sum(absent), unit), of, ".")
  )
}
