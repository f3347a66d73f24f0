# Rows of columns, with all their attributes.

# Some rows of a column, with all that describes it. `[` would lose what a package adds to a vector,
# such as its codes for missing values, unless that package is loaded.
take_rows <- function(x, rows) {
  if (length(dim(x)) == 2) {
    return(x[rows, , drop = FALSE])
  }
  if (!is.atomic(x)) {
    return(x[rows])
  }
  if (inherits(x, "integer64")) need_bit64()
  kept <- attributes(x)[setdiff(names(attributes(x)), c("names", "dim", "dimnames", "tsp"))]
  values <- if (inherits(x, "integer64")) unclass(x[rows]) else unclass(x)[rows]
  `attributes<-`(values, if (!inherits(x, "ts")) kept)
}

keep_rows <- function(columns, rows) {
  kept <- lapply(columns, take_rows, rows)
  structure(kept, class = "data.frame", row.names = c(NA, -length(rows)))
}

need_bit64 <- function() {
  if (!requireNamespace("bit64", quietly = TRUE)) {
    abort("The data have 64-bit integers. Install the package bit64 to read them.")
  }
}
