# Splits a formula into its outcome, its fixed part and its random terms.

is_call_to <- function(x, names) {
  is.call(x) && is.name(x[[1]]) && as.character(x[[1]]) %in% names
}

is_random_term <- function(x) {
  is_call_to(x, c("|", "||")) || (is_call_to(x, "(") && is_random_term(x[[2]]))
}

# Names as the user typed them, without the backticks that deparsing adds.
as_typed <- function(x) {
  if (is.language(x)) x <- if (is.name(x)) as.character(x) else deparse1(x)
  gsub("`", "", as_utf8(x), fixed = TRUE)
}

parse_formula <- function(formula) {
  if (is_string(formula)) {
    formula <- blaming("`formula` cannot be read", stats::as.formula(formula, globalenv()))
  }
  if (is.list(formula) && length(formula) == 1) formula <- formula[[1]]
  if (!inherits(formula, "formula") || length(formula) != 3 || !is.name(formula[[2]])) {
    abort("`formula` must have one trait on its left, as in `math ~ escs + (1 | school)`.")
  }
  if ("." %in% all.vars(formula[[3]])) {
    abort("`formula` must name its predictors: `.` would take in the items too.")
  }
  parts <- split_terms(formula[[3]])
  list(
    formula = formula,
    outcome = as_typed(formula[[2]]),
    fixed = parts$fixed %||% 1,
    random = unlist(lapply(parts$random, expand_random_term), recursive = FALSE),
    environment = environment(formula) %||% globalenv()
  )
}

split_terms <- function(x) {
  if (is_random_term(x)) {
    return(list(fixed = NULL, random = list(x)))
  }
  if (is_call_to(x, c("+", "-")) && length(x) == 3) {
    left <- split_terms(x[[2]])
    right <- if (is_call_to(x, "+")) split_terms(x[[3]]) else list(fixed = check_fixed(x[[3]]))
    fixed <- if (is.null(right$fixed)) {
      left$fixed
    } else {
      as.call(c(x[[1]], left$fixed, right$fixed))
    }
    return(list(fixed = fixed, random = c(left$random, right$random)))
  }
  list(fixed = check_fixed(x), random = list())
}

check_fixed <- function(x) {
  if (is_random_term(x)) {
    abort("In `formula`, add the random term `", as_typed(x), "` with `+`, in its own brackets.")
  }
  if (is_call_to(x, c("+", "-", "*", ":", "/", "^", "(", "%in%"))) {
    lapply(as.list(x)[-1], check_fixed)
  }
  x
}

# One entry per grouping factor of the term; `a/b` stands for `a` and `b:a`.
expand_random_term <- function(x) {
  while (is_call_to(x, "(")) x <- x[[2]]
  lapply(nested_factors(x[[3]]), function(parts) {
    list(
      columns = check_fixed(x[[2]]),
      correlated = is_call_to(x, "|"),
      parts = parts,
      name = paste(vapply(parts, as_typed, ""), collapse = ":")
    )
  })
}

# Each factor is a list of the expressions whose combinations are its groups.
nested_factors <- function(x) {
  if (is_call_to(x, "(")) {
    return(nested_factors(x[[2]]))
  }
  if (is_call_to(x, c("+", "*", "|", "||"))) {
    abort("In `formula`, give each grouping factor of `", as_typed(x), "` its own random term.")
  }
  if (!is_call_to(x, c("/", ":"))) {
    return(list(list(x)))
  }
  outer <- nested_factors(x[[2]])
  inner <- nested_factors(x[[3]])
  if (is_call_to(x, ":")) {
    return(list(c(outer[[length(outer)]], inner[[length(inner)]])))
  }
  c(outer, lapply(inner, c, outer[[length(outer)]]))
}
