# Small tools for lists.

`%||%` <- function(x, otherwise) {
  if (is.null(x)) otherwise else x
}

# One field of each element of a list, as a vector of the type of `like`.
pluck <- function(x, field, like) {
  vapply(x, `[[`, like, field, USE.NAMES = FALSE)
}

# Lists with the same fields become one, in which each field has all their values.
join_fields <- function(parts) {
  sapply(names(parts[[1]]), simplify = FALSE, function(field) {
    unlist(lapply(parts, `[[`, field), use.names = FALSE)
  })
}

# Tables one below another, numbered anew.
stack_tables <- function(tables) {
  `rownames<-`(do.call(rbind, unname(tables)), NULL)
}

# The mean of lists with the same shape, element by element.
mean_of <- function(lists, weights = 1 / length(lists)) {
  Reduce(
    function(x, y) Map(`+`, x, y), Map(function(x, weight) lapply(x, `*`, weight), lists, weights)
  )
}
