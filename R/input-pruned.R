# Cuts the values that a frozen expression keeps down to what it reads of them. A term's function
# may use one column of a table that has the names of thousands of other persons.

# `result` is from evaluate_leniently(). A cut is made if every row keeps its value.
pruned_expression <- function(frozen, result) {
  if (!length(frozen$values)) {
    return(frozen)
  }
  top <- frozen_environment(frozen)
  homes <- c(list(top), function_homes(frozen$values))
  words <- unique(c(words_in(frozen$call), unlist(lapply(homes, \(x) lapply(x, words_in)))))
  whole <- plain_column(result$value, "", na_level = TRUE)
  is_unchanged <- function() {
    values <- or_null(evaluate_in(frozen$call, result$table, top)$value)
    identical(or_null(plain_column(values, "", na_level = TRUE)), whole)
  }
  for (home in homes) {
    for (name in names(home)) {
      accepts <- function(value) {
        home[[name]] <- value
        is_unchanged()
      }
      if (!is.function(home[[name]])) home[[name]] <- pruned_value(home[[name]], words, accepts)
    }
  }
  replace(frozen, "values", list(mget(as.character(names(frozen$values)), top)))
}

# The environments that detach_function() has made for the functions among some values.
function_homes <- function(values, found = list()) {
  for (value in values) {
    home <- if (is.function(value)) environment(value)
    if (typeof(value) == "list") found <- function_homes(unclass(value), found)
    if (is.environment(home) && !isNamespace(home) && !any(vapply(found, identical, TRUE, home))) {
      found <- function_homes(as.list(home), c(found, home))
    }
  }
  found
}

# The names and the texts by which code may choose a column or an element.
words_in <- function(x) {
  if (is.function(x)) {
    return(if (!is.primitive(x)) words_in(as.call(c(quote(list), formals(x), body(x)))))
  }
  if (is.call(x)) {
    return(unlist(lapply(as.list(x), words_in)))
  }
  if (is.name(x) || is.character(x)) as.character(x)
}

# The least of `x` that `accepts` allows. Row names go, and so do the columns and elements that no
# word names.
pruned_value <- function(x, words, accepts) {
  force(x)
  attempt <- function(smaller) {
    if (!identical(smaller, x) && accepts(smaller)) x <<- smaller
  }
  attempt(without_row_names(x))
  if (typeof(x) != "list") {
    return(x)
  }
  unnamed <- unnamed_elements(x, words)
  attempt(with_elements(x, unnamed, NULL))
  for (k in unnamed) attempt(with_elements(x, k, NULL))
  for (k in which(vapply(unclass(x), is.list, TRUE))) {
    x <- with_elements(x, k, pruned_value(.subset2(x, k), words, function(part) {
      accepts(with_elements(x, k, part))
    }))
  }
  x
}

# If no word names any, a new person's value may choose one, and only a table's text can go.
unnamed_elements <- function(x, words) {
  is_named <- names(x) %in% words
  which(if (any(is_named)) !is_named else is.data.frame(x) & !vapply(unclass(x), is.numeric, TRUE))
}

without_row_names <- function(x) {
  if (is.data.frame(x)) {
    return(structure(x, row.names = c(NA, -nrow(x))))
  }
  if (!is.atomic(x)) x else if (is.matrix(x)) `rownames<-`(x, NULL) else unname(x)
}

# The other elements keep their positions, and an emptied column its length.
with_elements <- function(x, positions, value) {
  if (is.null(value) && is.data.frame(x)) value <- rep(NA, nrow(x))
  `attributes<-`(replace(unclass(x), positions, list(value)), attributes(x))
}
