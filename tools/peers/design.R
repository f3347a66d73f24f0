# Turns a case with one trait into the data of one-trait.stan, with the labels of its parameters.

# A working column is `origin + unit * x`, for the user's column x.
standardise <- function(x, centre) {
  constant <- colnames(x) == "(Intercept)"
  unit <- ifelse(constant, 1, 1 / apply(x, 2, stats::sd))
  origin <- -colMeans(x) * unit * (centre & !constant)
  list(
    values = t(origin + unit * t(x)), origin = origin, unit = unit,
    labels = ifelse(constant, "1", colnames(x))
  )
}

# lme4 expands the nesting. It reads `||` differently from mlirt, so it is given `|`.
random_terms <- function(formula) {
  labels <- grep("|", labels(stats::terms(formula)), fixed = TRUE, value = TRUE)
  unlist(lapply(labels, function(label) {
    bars <- lme4::findbars(str2lang(sub("||", "|", label, fixed = TRUE)))
    lapply(bars, function(bar) list(bar = bar, correlated = !grepl("||", label, fixed = TRUE)))
  }), recursive = FALSE)
}

random_columns <- function(term, data) {
  x <- stats::model.matrix(stats::as.formula(call("~", term$bar[[2]])), data)
  stopifnot(!term$correlated || ncol(x) <= 2)
  z <- standardise(x, centre = term$correlated && colnames(x)[1] == "(Intercept)")
  groups <- interaction(data[all.vars(term$bar[[3]])], drop = TRUE)
  lapply(seq_len(ncol(x)), function(column) {
    # A group in which a lone column is all zero has an effect that nothing depends on.
    present <- unique(groups[term$correlated | z$values[, column] != 0])
    list(
      factor = deparse(term$bar[[3]]), label = z$labels[column], z = z$values[, column],
      origin = z$origin[[column]], unit = z$unit[[column]], paired = term$correlated && column == 2,
      group = match(groups, present, nomatch = 1L), n_groups = length(present)
    )
  })
}

response_cells <- function(responses) {
  cells <- lapply(responses, function(y) split(seq_along(y), y))
  list(
    n_items = length(cells), n_responses = sum(!is.na(responses)),
    n_thresholds = unname(lengths(cells)) - 1L,
    cell_size = unlist(lapply(cells, lengths), use.names = FALSE),
    person = unlist(cells, use.names = FALSE)
  )
}

one_trait <- function(case, centred = FALSE) {
  data <- case$data
  set <- case$latent[[1]]
  stopifnot(isTRUE(set$guessing) == identical(set$link, "logit"))
  x <- stats::model.matrix(lme4::nobars(case$formula[-2]), data)
  fixed <- standardise(x, centre = TRUE)
  # Neither Stan nor JAGS multiplies empty arrays, so without covariates they get a column of zeros.
  covariates <- if (ncol(x) > 1) fixed$values[, -1, drop = FALSE] else 0 * x
  columns <- do.call(c, lapply(random_terms(case$formula), random_columns, data))
  field <- function(name) as.array(vapply(columns, function(column) +column[[name]], numeric(1)))
  by_person <- function(name) t(vapply(columns, `[[`, numeric(nrow(data)), name))
  by <- case$arguments$variance_by
  strata <- factor(if (is.null(by)) character(nrow(data)) else data[[by]])
  testlets <- factor(if (is.null(set$testlets)) rep(NA, length(set$columns)) else set$testlets)
  list(
    trait = names(case$latent), items = set$columns, fixed = fixed, columns = columns,
    strata = levels(strata), testlets = levels(testlets),
    data = c(response_cells(data[set$columns]), list(
      n_persons = nrow(data), guessing = +isTRUE(set$guessing), centred = +centred,
      n_testlets = nlevels(testlets), testlet = match(testlets, levels(testlets), nomatch = 0L),
      n_fixed = ncol(covariates), x = covariates,
      n_strata = nlevels(strata), stratum = as.integer(strata),
      n_columns = length(columns), n_groups = field("n_groups"), paired = field("paired"),
      group = by_person("group"), z = by_person("z")
    ))
  )
}
