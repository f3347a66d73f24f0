# Splits formulas into their outcomes, their fixed parts and their random terms.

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

join_terms <- function(operator, parts) {
  Reduce(function(x, y) call(operator, x, y), parts)
}

parse_formulas <- function(formula) {
  if (!is.list(formula) && !is.character(formula)) formula <- list(formula)
  if (!length(formula)) abort("`formula` must have at least one formula.")
  unname(lapply(formula, parse_formula))
}

parse_formula <- function(formula) {
  if (is_string(formula)) {
    formula <- blaming("`formula` cannot be read", stats::as.formula(formula, globalenv()))
  }
  if (!inherits(formula, "formula") || length(formula) != 3) {
    abort("`formula` must have an outcome on its left, as in `math ~ escs + (1 | school)`.")
  }
  left <- formula[[2]]
  if (is_call_to(left, c("+", "|")) || (is_call_to(left, "cbind") && length(left) == 1)) {
    abort("`formula` must join several outcomes with cbind(), as in `cbind(read, math) ~ escs`.")
  }
  outcomes <- if (is_call_to(left, "cbind")) unname(as.list(left)[-1]) else list(left)
  c(list(outcomes = outcomes, names = vapply(outcomes, as_typed, "")), parse_terms(formula))
}

# The right-hand side of a formula with one side or two.
parse_terms <- function(formula) {
  right <- formula[[length(formula)]]
  if ("." %in% all.vars(right)) {
    abort("`formula` must name its predictors: `.` would take in the items too.")
  }
  parts <- split_terms(right)
  list(
    formula = formula,
    symbols = all.vars(right),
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

terms_by_factor <- function(terms) {
  names <- pluck(terms, "name", "")
  lapply(unique(names), function(name) terms[names == name])
}

# The terms object of one side of a formula.
formula_terms <- function(expression, environment) {
  context <- paste0("The terms `", as_typed(expression), "` failed")
  terms <- blaming(context, stats::terms(stats::as.formula(call("~", expression), environment)))
  if (!is.null(attr(terms, "offset"))) {
    abort("`formula` cannot have an offset, because a trait has no unit of its own.")
  }
  terms
}

# For each term, the expressions that it multiplies.
term_parts <- function(terms) {
  variables <- as.list(attr(terms, "variables"))[-1]
  lapply(seq_along(attr(terms, "term.labels")), function(k) {
    variables[attr(terms, "factors")[, k] > 0]
  })
}

symbols_of <- function(expressions) {
  as_utf8(unlist(lapply(expressions, all.vars)))
}

# A saved formula would take along everything in the frame where it was written.
without_environment <- function(formula) {
  environment(formula) <- globalenv()
  formula
}
