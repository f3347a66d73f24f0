# A design's `recipes` make its columns for other rows of data: one for each of the formula's terms
# that it joins, with the factors' levels and what functions such as scale() learned from the data.

new_recipe <- function(frame, covariates, columns, environment) {
  terms <- attr(covariates, "terms")
  environment(terms) <- globalenv()
  list(
    terms = terms, environment = environment, assign = attr(columns, "assign"),
    levels = lapply(Filter(is.factor, covariates), levels), contrasts = attr(columns, "contrasts"),
    ordered = names(Filter(is.ordered, covariates)), kinds = vapply(covariates, covariate_kind, ""),
    numbers = intersect(all.vars(terms), names(Filter(is.numeric, frame)))
  )
}

covariate_kind <- function(x) {
  if (is.factor(x)) "categories" else if (is.logical(x)) "TRUE or FALSE" else "numbers"
}

# A saved recipe would take along everything in the frame where its formula was written.
without_environments <- function(x) {
  x$recipes <- lapply(x$recipes, function(recipe) recipe[names(recipe) != "environment"])
  x
}

# The model frame of each recipe. A trait counts as one.
recipe_frames <- function(design, frame, traits = character()) {
  frame[traits] <- rep(list(rep(1, nrow(frame))), length(traits))
  lapply(design$recipes, function(recipe) {
    terms <- recipe$terms
    environment(terms) <- recipe$environment %||% globalenv()
    # Functions such as poly() would take a factor's codes for its numbers.
    for (name in intersect(recipe$numbers, names(Filter(is.factor, frame)))) {
      frame[[name]] <- as_fitted(as.character(frame[[name]]), name, "numbers")
    }
    covariates <- blaming(paste0("The terms `", as_typed(terms[[2]]), "` failed"), {
      stats::model.frame(terms, frame, na.action = stats::na.pass)
    })
    for (name in names(covariates)) {
      covariates[[name]] <- if (recipe$kinds[[name]] == "categories") {
        as_fitted_factor(covariates[[name]], name, recipe)
      } else {
        as_fitted(covariates[[name]], name, recipe$kinds[[name]])
      }
    }
    covariates
  })
}

# A covariate in the form that it had when the model was fitted.
as_fitted <- function(x, name, kind) {
  if (is.character(x) && !anyNA(parse_numbers(x))) x <- parse_numbers(x)
  if (is.logical(x)) x <- x + 0
  fits <- is.numeric(unclass(x)) && !is.factor(x) && all(is.finite(unclass(x)))
  if (!fits || (kind != "numbers" && !all(x %in% 0:1))) {
    abort("`", as_typed(name), "` must hold ", kind, ", as in the fitted data, and all finite.")
  }
  if (kind == "numbers") x else x == 1
}

as_fitted_factor <- function(x, name, recipe) {
  values <- factor(as.character(x), recipe$levels[[name]], ordered = name %in% recipe$ordered)
  unknown <- unique(as.character(x)[is.na(values) & !is.na(x)])
  if (length(unknown)) {
    abort("`", as_typed(name), "` has ", quoted(unknown), ", which the fitted data did not have.")
  }
  values
}

# The columns as the user wrote them.
recipe_columns <- function(design, frames) {
  do.call(cbind, Map(function(recipe, covariates) {
    unname(stats::model.matrix(recipe$terms, covariates, contrasts.arg = recipe$contrasts))
  }, design$recipes, frames))
}

# For each of those columns, the expressions that it multiplies.
recipe_variables <- function(design) {
  unlist(recursive = FALSE, lapply(design$recipes, function(recipe) {
    by_term <- lapply(term_parts(recipe$terms), function(parts) vapply(parts, as_typed, ""))
    c(list(character()), by_term)[recipe$assign + 1]
  }))
}

# The matrix that turns the user's columns into a design's working ones.
working_coding <- function(design) {
  if (is.null(design$constant)) {
    return(design$coding)
  }
  added <- design$constant == "intercept" && !design$intercept
  design$coding[seq_len(nrow(design$coding)) > added, -1, drop = FALSE]
}
