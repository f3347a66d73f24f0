# The engine's draws, cut into the parts of the model. Each part has a row per draw.

# Returns a function that hands out the next `count` columns of a matrix, or values of a vector.
reader <- function(x) {
  used <- 0
  function(count) {
    own <- used + seq_len(count)
    used <<- used + count
    if (is.matrix(x)) x[, own, drop = FALSE] else x[own]
  }
}

# Upper triangles as an array of draws by rows by columns.
symmetric_draws <- function(triangles, size) {
  index <- matrix(0, size, size)
  index[upper.tri(index, diag = TRUE)] <- seq_len(ncol(triangles))
  array(triangles[, pmax(index, t(index))], c(nrow(triangles), size, size))
}

read_covariances <- function(take, size, classes) {
  lapply(seq_len(classes), function(class) symmetric_draws(take(size * (size + 1) / 2), size))
}

# These entries of each matrix, a column each.
covariance_entries <- function(covariances, entries) {
  columns <- entries[, 1] + ncol(covariances) * (entries[, 2] - 1)
  matrix(covariances, nrow(covariances))[, columns, drop = FALSE]
}

# By equation: the `coefficients` of each outcome, and by class the `residual` covariance matrices
# and those of each of its `factors`.
equation_draws <- function(fit) {
  coefficients <- reader(working_draws(fit, "coefficients"))
  covariances <- reader(working_draws(fit, "covariances"))
  lapply(fit$spec$equations, function(equation) {
    outcomes <- length(equation$outcomes)
    list(
      coefficients = lapply(seq_len(outcomes), function(k) {
        coefficients(1 + ncol(equation$fixed$columns))
      }),
      residual = read_covariances(covariances, outcomes, max(equation$class)),
      factors = lapply(equation$factors, function(factor) {
        read_covariances(covariances, outcomes * ncol(factor$columns), max(factor$class))
      })
    )
  })
}

# By level and term: a fixed one's coefficients, or a random one's covariance matrices by class.
term_draws <- function(fit) {
  take <- reader(working_draws(fit, "terms"))
  lapply(fit$spec$levels, function(level) {
    lapply(level$terms, function(term) {
      if (is.null(term$class)) take(term$units) else read_covariances(
        take, term$width, max(term$class)
      )
    })
  })
}

# A side's coefficients, or the free entries of its covariance matrix.
side_draws <- function(side, terms) {
  own <- terms[[side$level]][side$term]
  if (isTRUE(side$correlated)) {
    return(covariance_entries(own[[1]][[1]], side_entries(side)))
  }
  do.call(cbind, Map(function(draws, position) {
    if (side$kind == "gamma") draws[, position] else c(draws[[position]])
  }, own, side$position))
}
