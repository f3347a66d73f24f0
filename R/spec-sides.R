# The item side of a specification. A `side` is what the user sees as one set of effects, from the
# `argument` "difficulty", "effects" or "testlets" of items(). The engine has its columns in terms.

side_entries <- function(side) {
  block_entries(if (side$correlated) rep(1, length(side$names)) else seq_along(side$names))
}

# Where the coefficients of a side's column are in its term: one for each group, or NA.
side_positions <- function(side, spec, column) {
  term <- spec$levels[[side$level]]$terms[[side$term[column]]]
  groups <- seq_along(side$labels)
  if (side$kind == "gamma") {
    side$position[column]
  } else if (side$correlated) {
    (groups - 1) * term$width + column
  } else {
    in_class <- which(term$class == side$position[column])
    in_class[match(groups, term$groups[in_class])]
  }
}

# What a term adds to each response.
term_offsets <- function(term, coefficients) {
  Reduce(`+`, lapply(term$slices, function(slice) {
    slice$value * c(0, coefficients)[slice$coefficient + 1L]
  }))
}

effects_sides <- function(spec) {
  Filter(function(side) side$argument == "effects", spec$sides)
}

# The slots of a side's coefficients, or of the free entries of its covariance matrix.
side_slots <- function(side, spec) {
  block <- if (side$kind == "gamma") "terms" else "term_covariances"
  terms <- spec$layout$slots[[block]][[side$level]][side$term]
  if (isTRUE(side$correlated)) {
    return(terms[[1]][[1]][side_entries(side)])
  }
  unlist(Map(`[[`, terms, side$position))
}
