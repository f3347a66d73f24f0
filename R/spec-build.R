# Formulas and data become a checked specification: a plain list with all that a fit needs.
# docs/formats.md lists its fields.

# `survey` has the `weights` with their `scaling`, and whether to `impute`.
build_spec <- function(formula, data, latent, missing, priors, variance_by = NULL,
                       survey = list()) {
  priors <- check_priors(priors)
  formulas <- parse_formulas(formula)
  latent <- check_latent(latent, formulas)
  table <- as_table(data)
  find_columns(table, unlist(lapply(latent, `[[`, "columns")))
  trait_levels <- name_levels(latent, formulas, table)
  persons <- read_persons(table, formulas, latent, trait_levels, variance_by, survey)
  # A covariate that is imputed for whole groups needs those as a level.
  trait_levels <- c(trait_levels, lapply(unname(persons$gaps), `[[`, "term"))
  trait_levels <- Filter(length, trait_levels)
  trait_levels <- trait_levels[!duplicated(pluck(trait_levels, "name", ""))]
  spec <- list(
    formulas = lapply(formulas, function(parsed) without_environment(parsed$formula)),
    input_rows = table$rows,
    row_names = table$row_names,
    rows = persons$rows,
    levels = build_levels(trait_levels, persons$frame),
    priors = priors,
    sides = list(),
    notes = persons$notes
  )
  spec$variables <- build_variables(spec, latent, formulas, persons$frame)
  formulas <- order_formulas(complete_formulas(formulas, spec, latent, persons$frame))
  spec <- add_items(spec, latent, table, missing, formulas)
  spec <- add_equations(spec, formulas, persons$frame, variance_by)
  spec <- add_item_side(spec, latent, persons$frame)
  if (length(persons$gaps)) spec <- add_imputation(spec, persons$frame, persons$gaps)
  if (length(survey$weights)) {
    spec <- add_weights(spec, survey$weights, persons$weights, survey$scaling)
  }
  spec$equations <- lapply(spec$equations, function(equation) {
    equation$fixed <- without_environments(equation$fixed)
    replace(equation, "factors", list(lapply(equation$factors, without_environments)))
  })
  spec$variance_by <- variance_by
  spec$missing <- missing
  spec$parameters <- parameter_table(spec)

  notes <- as.character(unique(spec$notes))
  warnings <- data_warnings(spec)
  for (note in notes) inform(note)
  for (warning in warnings) warn(warning)
  replace(spec, "notes", list(c(notes, warnings)))
}

add_notes <- function(spec, ...) {
  replace(spec, "notes", list(c(spec$notes, ...)))
}

check_latent <- function(latent, formulas) {
  is_measure <- function(x) inherits(x, "mlirt_items")
  if (!is.list(latent) || is.null(names(latent)) || !all(vapply(latent, is_measure, TRUE))) {
    abort(
      "`latent` must be a named list of items() or true_score(), as in ",
      "`list(math = items(columns))`."
    )
  }
  names(latent) <- check_names(names(latent), "latent")
  check_limit(length(latent), "traits")
  outcomes <- unlist(lapply(formulas, `[[`, "names"))
  if (anyDuplicated(outcomes)) {
    abort("`formula` has ", quoted(unique(outcomes[duplicated(outcomes)])), " as an outcome twice.")
  }
  mentioned <- symbols_of(lapply(formulas, `[[`, "formula"))
  unused <- names(latent)[!names(latent) %in% mentioned & !is_behind_persons(latent)]
  if (length(unused)) {
    abort(
      "`latent` defines ", quoted(unused), ", which `formula` does not use; its outcomes are ",
      quoted(outcomes), "."
    )
  }
  latent
}

# Whether each trait belongs to groups and is measured by their persons' answers.
is_behind_persons <- function(latent) {
  of_groups <- lengths(lapply(latent, `[[`, "level")) > 0
  answered <- unlist(lapply(latent[!of_groups], `[[`, "columns"))
  of_groups & vapply(latent, function(measure) any(measure$columns %in% answered), TRUE)
}

# The rows that are fitted, the `frame` of every variable but the items, and those rows' `weights`
# and `gaps`.
read_persons <- function(table, formulas, latent, trait_levels, variance_by, survey) {
  if (!is.null(variance_by) && !is_string(variance_by)) {
    abort("`variance_by` must be the name of one column.")
  }
  find_columns(table, as_utf8(variance_by))
  uses <- c(
    lapply(formulas, function(parsed) {
      symbols <- all.vars(parsed$formula)
      replace(parsed, "symbols", list(symbols[!as_utf8(symbols) %in% names(latent)]))
    }),
    unlist(lapply(latent, persons_in_effects, table, names(latent)), recursive = FALSE),
    lapply(trait_levels, function(level) {
      list(symbols = symbols_of(level$parts), random = list(level), environment = level$environment)
    }),
    list(list(symbols = variance_by, environment = emptyenv()))
  )
  variables <- do.call(c, lapply(unname(uses), function(use) {
    read_variables(table, use$symbols, use$environment)
  }))
  variables <- variables[!duplicated(as_utf8(names(variables)))]
  random <- unlist(recursive = FALSE, lapply(uses, function(use) {
    lapply(use$random, function(term) replace(term, "environment", list(use$environment)))
  }))
  optional <- if (isTRUE(survey$impute)) imputable_symbols(formulas, uses[-seq_along(formulas)])
  needed <- variables[!as_utf8(names(variables)) %in% optional]
  selection <- select_rows(table, needed, symbols_of(unlist(lapply(random, `[[`, "parts"))))
  weights <- if (length(survey$weights)) read_weights(table, survey$weights, selection$rows)
  rows <- weights$rows %||% selection$rows
  of_persons <- Filter(
    function(term) all(symbols_of(term$parts) %in% as_utf8(names(variables))), random
  )
  filled <- fill_covariates(keep_rows(variables, rows), unname(of_persons))
  list(
    rows = rows, frame = filled$frame, gaps = filled$gaps, weights = weights$values,
    notes = c(selection$notes, weights$notes, filled$notes)
  )
}
