# A formula and data become a checked specification: a plain list with all that a fit needs.

build_spec <- function(formula, data, latent, missing, priors) {
  priors <- check_priors(priors)
  parsed <- parse_formula(formula)
  measure <- check_latent(latent, parsed)
  table <- as_table(data)
  find_columns(table, measure$columns)
  variables <- read_variables(table, all.vars(parsed$formula[[3]]), parsed$environment)
  group_symbols <- unlist(lapply(parsed$random, function(term) lapply(term$parts, all.vars)))
  selection <- select_rows(table, variables, group_symbols)
  frame <- keep_rows(variables, selection$rows)

  fixed <- fixed_design(parsed$fixed, frame, parsed$environment)
  factors <- lapply(terms_by_factor(parsed$random), random_design, frame, parsed$environment)
  test <- read_responses(table, measure, selection$rows, missing)
  spec <- list(
    formula = without_environment(parsed$formula),
    trait = parsed$outcome,
    input_rows = table$rows,
    row_names = table$row_names,
    rows = selection$rows,
    items = test$items,
    responses = test$responses,
    fixed = fixed,
    factors = factors,
    priors = priors
  )
  design_notes <- unlist(lapply(c(list(fixed), factors), `[[`, "notes"))
  notes <- as.character(unique(c(selection$notes, design_notes, test$notes)))
  warnings <- data_warnings(spec)
  for (note in notes) inform(note)
  for (warning in warnings) warn(warning)
  c(spec, list(notes = c(notes, warnings)))
}

check_latent <- function(latent, parsed) {
  is_items <- function(x) inherits(x, "mlirt_items")
  if (!is.list(latent) || is.null(names(latent)) || !all(vapply(latent, is_items, TRUE))) {
    abort("`latent` must be a named list of items(), as in `list(math = items(columns))`.")
  }
  if (!identical(as_utf8(names(latent)), parsed$outcome)) {
    abort(
      "`latent` must define one trait, `", parsed$outcome, "`, which is on the left of `formula`; ",
      "it defines ", quoted(names(latent)), "."
    )
  }
  if (parsed$outcome %in% as_utf8(all.vars(parsed$formula[[3]]))) {
    abort("In `formula`, the trait `", parsed$outcome, "` cannot be its own predictor.")
  }
  latent[[1]]
}

terms_by_factor <- function(terms) {
  names <- vapply(terms, `[[`, "", "name")
  if (length(unique(names)) > 1) {
    abort("`formula` must have at most one grouping factor, but has ", quoted(unique(names)), ".")
  }
  lapply(unique(names), function(name) terms[names == name])
}

# A saved formula would take along everything in the frame where it was written.
without_environment <- function(formula) {
  environment(formula) <- globalenv()
  formula
}
