# Design matrices on the working scale, with the `coding` that turns their coefficients back into
# the user's: the user's columns times `coding` are the working columns.

# The model matrix of one side of a formula, without its intercept column.
expand_columns <- function(expression, frame, environment, limit) {
  context <- paste0("The terms `", as_typed(expression), "` of `formula` failed")
  terms <- blaming(context, stats::terms(stats::as.formula(call("~", expression), environment)))
  if (!is.null(attr(terms, "offset"))) {
    abort("`formula` cannot have an offset, because the trait has no unit of its own.")
  }
  intercept <- attr(terms, "intercept") == 1
  if (!length(attr(terms, "term.labels"))) {
    return(list(columns = matrix(0, nrow(frame), 0), names = character(), intercept = intercept))
  }
  covariates <- blaming(context, stats::model.frame(terms, frame, na.action = stats::na.pass))
  if (nrow(covariates) != nrow(frame)) abort(context, ": they must have a value for each person.")
  covariates[] <- Map(read_covariate, covariates, as_typed(names(covariates)))
  check_width(terms, covariates, limit)
  columns <- blaming(context, stats::model.matrix(terms, covariates))
  if (intercept) columns <- columns[, -1, drop = FALSE]
  from_text <- vapply(covariates, function(x) isTRUE(attr(x, "from_text")), TRUE)
  list(
    columns = matrix(columns, nrow(frame)),
    names = as_typed(colnames(columns)),
    intercept = intercept,
    notes = items_note("Text read as numbers", as_typed(names(covariates))[from_text])
  )
}

# Counts the columns from the factors' levels, before the matrix exists.
check_width <- function(terms, covariates, limit) {
  levels <- vapply(covariates, function(x) if (is.factor(x)) nlevels(x) else NCOL(x), 1)
  contrasted <- levels - vapply(covariates, is.factor, TRUE)
  width <- 1 + sum(apply(attr(terms, "factors"), 2, function(use) {
    prod(contrasted[use == 1], levels[use == 2])
  }))
  check_limit(width, limit)
  check_memory(32 * width * nrow(covariates), paste(big_number(width), limit))
}

# Divides each column by its SD, after centring if asked.
standardise <- function(expanded, centre) {
  columns <- expanded$columns
  means <- colMeans(columns)
  sds <- numeric(ncol(columns))
  for (k in seq_along(sds)) {
    size <- max(abs(columns[, k]))
    sds[k] <- size * stats::sd(columns[, k] / size)
    if (!isTRUE(sds[k] > 1e-13 * size)) {
      abort(
        "The covariate `", expanded$names[k], "` is constant in the rows that are fitted. ",
        "Leave it out."
      )
    }
    columns[, k] <- (columns[, k] - centre * means[k]) / sds[k]
  }
  check_collinear(columns, expanded$names, expanded$intercept)
  coding <- diag(1 / sds, length(sds))
  if (expanded$intercept) {
    coding <- rbind(c(1, -centre * means / sds), cbind(numeric(length(sds)), coding))
  }
  list(columns = columns, coding = coding, names = c(if (expanded$intercept) "1", expanded$names))
}

check_collinear <- function(columns, names, intercept) {
  if (intercept) columns <- columns - rep(colMeans(columns), each = nrow(columns))
  decomposition <- qr(columns, tol = 1e-6)
  if (decomposition$rank < ncol(columns)) {
    extra <- decomposition$pivot[decomposition$rank + 1]
    weights <- qr.coef(decomposition, columns[, extra])
    abort(
      "The covariates are collinear: `", names[extra], "` follows from ",
      quoted(names[which(abs(weights) > 1e-5)]), ". Leave one of them out."
    )
  }
}

# `coding` has a first column for the constant, which a change of the trait's origin adds.
fixed_design <- function(expression, frame, environment) {
  expanded <- expand_columns(expression, frame, environment, "fixed effects")
  design <- standardise(expanded, centre = expanded$intercept)
  design$notes <- expanded$notes
  if (expanded$intercept) {
    return(design)
  }
  constant <- qr.coef(qr(design$columns), rep(1, nrow(frame)))
  if (length(constant) && max(abs(design$columns %*% constant - 1)) < 1e-8) {
    design$coding <- cbind(design$coding %*% constant, design$coding)
    return(design)
  }
  design$coding <- block_diagonal(list(matrix(1), design$coding))
  design$names <- c("1", design$names)
  design$notes <- c(design$notes, "An intercept is reported, since the trait has no zero of its own.")
  design
}

# All random terms of one grouping factor.
random_design <- function(terms, frame, environment) {
  name <- terms[[1]]$name
  groups <- read_groups(terms[[1]]$parts, name, frame, environment)
  designs <- lapply(terms, function(term) {
    expanded <- expand_columns(term$columns, frame, environment, "random effects")
    design <- standardise(expanded, centre = expanded$intercept && term$correlated)
    size <- length(design$names)
    if (size == 0) abort("A random term of `", name, "` in `formula` has no effects.")
    if (expanded$intercept) design$columns <- cbind(1, design$columns)
    c(design, list(blocks = if (term$correlated) size else rep(1L, size), notes = expanded$notes))
  })
  part <- function(name) lapply(designs, `[[`, name)
  names <- unlist(part("names"))
  check_limit(length(names), "random effects")
  if (anyDuplicated(names)) {
    abort(
      "`formula` has the random effect ", quoted(unique(names[duplicated(names)])), " twice for `",
      name, "`. A further term needs `0 +` to leave out the intercept."
    )
  }
  c(list(name = name), groups, list(
    names = names,
    columns = do.call(cbind, part("columns")),
    coding = block_diagonal(part("coding")),
    blocks = unlist(part("blocks")),
    notes = unlist(part("notes"))
  ))
}

block_diagonal <- function(blocks) {
  block <- rep(seq_along(blocks), vapply(blocks, nrow, 1L))
  result <- matrix(0, length(block), length(block))
  for (k in seq_along(blocks)) result[block == k, block == k] <- blocks[[k]]
  result
}
