# Formulas and data become a checked specification: a plain list with all that a fit needs.
# docs/formats.md lists its fields.

build_spec <- function(formula, data, latent, missing, priors, variance_by = NULL) {
  priors <- check_priors(priors)
  formulas <- parse_formulas(formula)
  latent <- check_latent(latent, formulas)
  table <- as_table(data)
  find_columns(table, unlist(lapply(latent, `[[`, "columns")))
  trait_levels <- name_levels(latent, formulas, table)
  persons <- read_persons(table, formulas, latent, trait_levels, variance_by)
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

# The rows that are fitted, and the `frame` of every variable but the items.
read_persons <- function(table, formulas, latent, trait_levels, variance_by) {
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
  random <- unlist(lapply(uses, `[[`, "random"), recursive = FALSE)
  selection <- select_rows(table, variables, symbols_of(unlist(lapply(random, `[[`, "parts"))))
  c(selection, list(frame = keep_rows(variables, selection$rows)))
}
