# Covariates with missing values, which the chains draw. Each gets a model of its own, given the
# complete covariates and those before it. Those models are the engine's alone: they follow the
# others in every draw and snapshot, and are not reported.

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
    result$notes <- c(result$notes, imputation_notes(symbol, term, absent, is.na(x) & !absent[group]))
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

# Each expression of the designs that has a symbol with gaps. Its `values` are those of its level's
# units, standardised or as a category from zero, and NA where missing.
incomplete_covariates <- function(spec, frame, gaps) {
  found <- list()
  for (recipe in unlist(lapply(all_designs(spec), `[[`, "recipes"), recursive = FALSE)) {
    for (expression in as.list(attr(recipe$terms, "variables"))[-1]) {
      symbol <- intersect(symbols_of(list(expression)), names(gaps))
      if (length(symbol) && !as_typed(expression) %in% names(found)) {
        value <- eval(expression, frame, recipe$environment)
        found[[as_typed(expression)]] <- read_incomplete(value, expression, symbol, spec, frame, gaps)
      }
    }
  }
  symbols <- pluck(found, "symbol", "")
  if (anyDuplicated(symbols)) {
    refuse_imputation(symbols[duplicated(symbols)][1], names(found)[symbols %in% symbols[duplicated(symbols)]])
  }
  found[order(pluck(spec$levels[pluck(found, "level", 1)], "units", 1))]
}

refuse_imputation <- function(symbol, expressions) {
  abort(
    quoted(symbol), " cannot be imputed, because `formula` has it as ", quoted(expressions), ". An ",
    "imputed covariate may be transformed on its own and enter products, but only in one form and ",
    "as one column."
  )
}

read_incomplete <- function(value, expression, symbol, spec, frame, gaps) {
  own <- frame[[match(symbol[1], as_utf8(names(frame)))]]
  if (length(symbol) > 1 || NCOL(value) > 1 || !is_constant_within(c(value), match(own, own))) {
    refuse_imputation(symbol, as_typed(expression))
  }
  value <- read_covariate(if (is.matrix(value)) c(value) else value, as_typed(expression))
  level <- match(gaps[[symbol]]$term$name %||% "", pluck(spec$levels, "name", ""))
  first <- !duplicated(spec$levels[[level]]$group)
  result <- list(symbol = symbol, level = level)
  if (is.factor(value) || length(unique(value)) == 2) {
    result$categories <- sort(unique(value))
    check_limit(length(result$categories), "categories")
    values <- match(value, result$categories) - 1
  } else {
    value <- as.numeric(value)
    result$location <- c(mean(value[first]), stats::sd(value[first]))
    values <- (value - result$location[1]) / result$location[2]
  }
  c(result, list(values = replace(values, gaps[[symbol]]$missing, NA)[first]))
}

all_designs <- function(spec) {
  own <- Filter(function(equation) is.null(equation$explains), spec$equations)
  unlist(lapply(own, function(equation) c(list(equation$fixed), equation$factors)), recursive = FALSE)
}

add_imputation <- function(spec, frame, gaps) {
  covariates <- incomplete_covariates(spec, frame, gaps)
  sizes <- pmax(1, lengths(lapply(covariates, `[[`, "categories")))
  covariates <- Map(c, covariates, variable = cumsum(sizes) - sizes + 1)
  for (index in which(lengths(lapply(spec$equations, `[[`, "explains")) == 0)) {
    equation <- spec$equations[[index]]
    own <- level_frame(frame, spec$levels[[equation$level]])
    mark <- function(design) {
      replace(design, "incomplete", list(incomplete_columns(design, own, covariates, spec, equation$level)))
    }
    spec$equations[[index]]$fixed <- mark(equation$fixed)
    spec$equations[[index]]$factors <- lapply(equation$factors, mark)
  }
  models <- lapply(seq_along(covariates), covariate_model, covariates, spec)
  part <- function(name) unlist(lapply(models, `[[`, name), recursive = FALSE)
  replace(spec, "imputation", list(list(
    names = names(covariates), variables = part("variables"), equations = part("equations")
  )))
}

# Each working column that has incomplete covariates, as the engine takes it: `offset` plus `values`
# times a number for each of its `covariates`. That number is looked up in a `table` by category, or
# is `table[1] + table[2]` times the standardised value.
incomplete_columns <- function(design, frame, covariates, spec, level) {
  frames <- recipe_frames(design, frame, trait_names(spec))
  plain <- recipe_columns(design, frames)
  used <- lapply(recipe_variables(design), intersect, x = names(covariates))
  if (length(unlist(used)) && !is.null(design$class_units)) {
    refuse_imputation(unlist(used)[1], "the classes of a variance")
  }
  with_values <- function(frames, values) {
    lapply(frames, function(own) {
      for (name in intersect(names(values), as_typed(names(own)))) {
        own[[match(name, as_typed(names(own)))]][] <- values[[name]]
      }
      own
    })
  }
  coding <- working_coding(design)
  lapply(which(lengths(used) > 0), function(k) {
    own <- covariates[used[[k]]]
    for (covariate in own) check_reach(covariate, spec, level)
    row <- lapply(frames, function(x) x[which.max(abs(plain[, k])), , drop = FALSE])
    known <- unlist(lapply(row, function(x) stats::setNames(as.list(x), as_typed(names(x)))), FALSE)
    at_row <- function(values) recipe_columns(design, with_values(row, values))[, k]
    tables <- Map(function(covariate, name) {
      if (length(covariate$location)) {
        return(covariate$location / as.numeric(known[[name]]))
      }
      vapply(seq_along(covariate$categories), function(category) {
        at_row(stats::setNames(list(covariate$categories[category]), name)) / at_row(list())
      }, 1)
    }, own, names(own))
    column <- k - (identical(design$constant, "intercept") && design$intercept)
    list(
      column = column, offset = sum(coding[-k, column] * plain[1, -k]),
      values = coding[k, column] * recipe_columns(design, with_values(frames, known[names(own)]))[, k],
      covariates = unname(Map(function(covariate, table) {
        list(variable = covariate$variable, table = table)
      }, own, tables))
    )
  })
}

check_reach <- function(covariate, spec, level) {
  parents <- pluck(spec$levels[[level]]$parents, "level", 1)
  if (!covariate$level %in% c(level, parents)) {
    abort("`", covariate$symbol, "` is given for too few persons to tell which groups it belongs to.")
  }
}

# The engine's variables and equations for the covariate at one position. Its predictors are the
# complete columns, or their means in its groups, and the earlier covariates that reach its level.
covariate_model <- function(position, covariates, spec) {
  covariate <- covariates[[position]]
  level <- spec$levels[[covariate$level]]
  fixed <- list(columns = complete_columns(spec, level$group))
  reached <- c(covariate$level, pluck(level$parents, "level", 1))
  for (earlier in Filter(function(x) x$level %in% reached, covariates[seq_len(position - 1)])) {
    count <- length(earlier$categories)
    for (table in if (count) asplit(diag(count)[-1, , drop = FALSE] - 1 / count, 1) else list(0:1)) {
      fixed$columns <- cbind(fixed$columns, 1)
      fixed$incomplete <- c(fixed$incomplete, list(list(
        column = ncol(fixed$columns), offset = 0, values = rep(1, level$units),
        covariates = list(list(variable = earlier$variable, table = as.numeric(table)))
      )))
    }
  }
  fixed$latent <- rep(list(integer()), ncol(fixed$columns))
  factors <- Filter(function(factor) {
    length(factor$labels) < level$units && is_constant_within(factor$group, level$group)
  }, person_factors(spec))
  factors <- lapply(factors[!duplicated(pluck(factors, "name", ""))], function(factor) {
    list(
      name = factor$name, group = factor$group[!duplicated(level$group)],
      class = rep(1L, length(factor$labels)), columns = matrix(1, level$units),
      latent = list(integer()), blocks = 1L, coding = diag(1)
    )
  })
  propensities <- covariate$variable + seq_len(max(0, length(covariate$categories) - 1))
  variable <- function(kind, ...) list(kind = kind, level = covariate$level, free_intercept = TRUE, ...)
  list(
    variables = c(
      list(variable("incomplete", values = covariate$values, propensities = propensities)),
      rep(list(variable("propensity")), length(propensities))
    ),
    equations = lapply(if (length(propensities)) propensities else covariate$variable, function(k) {
      list(outcomes = k, class = rep(1L, level$units), fixed = fixed, factors = factors)
    })
  )
}

# The regressions' known columns as standardised means of these groups of persons, without those
# that follow from others. A few groups get no more columns than they can support.
complete_columns <- function(spec, group) {
  own <- Filter(function(equation) is.null(equation$explains), spec$equations)
  columns <- do.call(cbind, lapply(own, function(equation) {
    known <- setdiff(which(lengths(equation$fixed$latent) == 0), pluck(equation$fixed$incomplete, "column", 1))
    equation$fixed$columns[spec$levels[[equation$level]]$group, known, drop = FALSE]
  }))
  means <- rowsum(columns, group) / tabulate(group)
  means <- scale(means[, column_sds(means) > 1e-6, drop = FALSE])
  decomposition <- qr(means, tol = 1e-4)
  kept <- decomposition$pivot[seq_len(min(decomposition$rank, nrow(means) %/% 4))]
  matrix(means[, kept], nrow(means))
}
