#' Say which items measure a trait
#'
#' Whether an item is binary or graded is read from the data, and each item has its own number of
#' categories. A binary item has `P(correct) = pnorm(a * theta - b)`; a graded item has
#' `P(above the k-th category) = pnorm(a * theta - kappa[k])`.
#'
#' @param columns The names of the items' columns in the data.
#' @param reverse The names of the items whose highest category means the least of the trait.
#' @param link,slopes,guessing,fixed,continuous,level,testlets,item_data,difficulty,effects
#'   Reserved for other measurement models. Only the defaults are accepted.
#' @return An object of class `mlirt_items`, for the `latent` argument of [mlirt()].
#' @seealso [mlirt-data] for the forms that the responses may take.
#' @examples
#' items(c("q1", "q2", "q3"), reverse = "q2")
#' @export
items <- function(columns, link = "probit", slopes = "free", guessing = FALSE, reverse = NULL,
                  fixed = NULL, continuous = NULL, level = NULL, testlets = NULL,
                  item_data = NULL, difficulty = NULL, effects = NULL) {
  check_given("columns")
  check_unused(mget(setdiff(names(formals(items)), c("columns", "reverse"))), items)
  columns <- check_names(columns, "columns")
  check_limit(length(columns), "items")
  reverse <- if (length(reverse)) check_names(reverse, "reverse") else character()
  if (!all(reverse %in% columns)) {
    abort("`reverse` names ", quoted(setdiff(reverse, columns)), ", which is not among the items.")
  }
  structure(list(columns = columns, reverse = reverse), class = "mlirt_items")
}

check_names <- function(x, name) {
  if (is.factor(x)) x <- as.character(x)
  if (!is.character(x) || !length(x) || anyNA(x) || !all(nzchar(x))) {
    abort("`", name, "` must be a character vector of column names, none of them empty.")
  }
  x <- as_utf8(x)
  if (anyDuplicated(x)) {
    abort("`", name, "` has a duplicate name: ", quoted(unique(x[duplicated(x)])), ".")
  }
  x
}

#' @export
print.mlirt_items <- function(x, ...) {
  cat(counted(length(x$columns), "item"), ": ", listing(x$columns), "\n", sep = "")
  if (length(x$reverse)) cat("Reversed: ", listing(x$reverse), "\n", sep = "")
  invisible(x)
}
