# Fast forms of some operations on sparse matrices.

# The Matrix package adds slowly, and most of these sums are of matrices with one pattern.
add_sparse <- function(x, y) {
  if (is.null(x)) {
    return(y)
  }
  if (!identical(x@p, y@p) || !identical(x@i, y@i) || !identical(class(x), class(y))) {
    return(x + y)
  }
  x@x <- x@x + y@x
  x
}

scale_rows <- function(x, factors) {
  x@x <- x@x * factors[x@i + 1L]
  x
}

# The matrix that sums rows, each times its weight, into their groups.
by_rows <- function(group, weights = 1, groups = max(group)) {
  methods::new(
    methods::getClass("dgCMatrix", where = asNamespace("Matrix")),
    i = as.integer(group) - 1L, p = 0:length(group),
    x = rep_len(as.numeric(weights), length(group)),
    Dim = as.integer(c(groups, length(group)))
  )
}

# The rows, columns and values of a general sparse matrix, or of none.
entries_of <- function(x, sign = 1) {
  if (!is.null(x)) cbind(x@i + 1, rep(seq_len(ncol(x)), diff(x@p)), sign * x@x)
}
