# The named parameters of a model: one row each, in the order of the draws' columns.

# Commas and brackets would break the indices of a name, so they become underscores.
safe_names <- function(x) {
  safe <- gsub("[][,]", "_", x)
  unchanged_first <- order(safe != x)
  replace(safe, unchanged_first, make.unique(safe[unchanged_first], sep = "_"))
}

term_labels <- function(names) {
  replace(names, names == "1", "(Intercept)")
}

# `kind` is the stem of the name. `owner` and `term` are as the user typed them.
parameter_rows <- function(kind, index, owner, term) {
  data.frame(name = paste0(kind, "[", index, "]"), kind = kind, owner = owner, term = term)
}

item_parameters <- function(items) {
  sizes <- lengths(items$labels)
  is_slope <- sequence(sizes) == 1
  kind <- ifelse(is_slope, "a", ifelse(rep(sizes == 2, sizes), "b", "kappa"))
  before <- function(values) c(NA, unlist(values))[seq_along(kind)]
  index <- paste0(
    rep(safe_names(items$names), sizes),
    ifelse(kind == "kappa", paste0(",", before(items$positions)), "")
  )
  between <- paste(before(items$labels), "|", unlist(items$labels))
  parameter_rows(kind, index, rep(items$names, sizes), ifelse(is_slope, "", between))
}

# The entries of a factor's covariance matrix that are not fixed at zero, column by column of the
# upper triangle.
covariance_entries <- function(factor) {
  block <- rep(seq_along(factor$blocks), factor$blocks)
  free <- outer(block, block, `==`)
  which(free & upper.tri(free, diag = TRUE), arr.ind = TRUE)
}

covariance_parameters <- function(factor, trait) {
  entries <- covariance_entries(factor)
  effects <- paste0(trait, "~", safe_names(factor$names))
  labels <- term_labels(factor$names)
  first <- entries[, 1]
  second <- entries[, 2]
  parameter_rows(
    "T", paste(safe_names(factor$name), effects[first], effects[second], sep = ","), factor$name,
    ifelse(first == second, labels[first], paste0(labels[first], ", ", labels[second]))
  )
}

parameter_table <- function(spec) {
  trait <- safe_names(spec$trait)
  fixed <- spec$fixed$names
  do.call(rbind, c(
    list(
      item_parameters(spec$items),
      parameter_rows("gamma", paste0(trait, "~", safe_names(fixed)), spec$trait, term_labels(fixed)),
      parameter_rows("sigma2", trait, "Residual", "")
    ),
    lapply(spec$factors, covariance_parameters, trait = trait)
  ))
}
