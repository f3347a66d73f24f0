# The tables of several fits, as from mlirt_by().

#' @rdname mlirt_by
#' @param x,object The result of `mlirt_by()`.
#' @export
tidy.mlirt_list <- function(x, ...) {
  stack_fits(x, tidy, ...)
}

#' @rdname mlirt_by
#' @export
glance.mlirt_list <- function(x, ...) {
  stack_fits(x, glance, ...)
}

#' @rdname mlirt_by
#' @export
fixef.mlirt_list <- function(object, ...) {
  table <- stack_fits(object, function(fit) data.frame(t(fixef(fit, ...)), check.names = FALSE))
  `rownames<-`(as.matrix(table[-1]), table[[1]])
}

# What `method` gives for each fit, after its name. A column that some table lacks is NA there.
stack_fits <- function(x, method, ...) {
  fits <- Filter(function(fit) !inherits(fit, "error"), unclass(x))
  if (!length(fits)) abort("Every fit has failed; print the list to see why.")
  if (length(fits) < length(x)) {
    inform("Left out, having failed: ", quoted(setdiff(names(x), names(fits))), ".")
  }
  tables <- lapply(fits, method, ...)
  columns <- unique(unlist(lapply(tables[order(-lengths(tables))], names)))
  stack_tables(Map(function(name, table) {
    table[setdiff(columns, names(table))] <- NA
    cbind(fit = rep(name, nrow(table)), table[columns])
  }, names(fits), tables))
}
