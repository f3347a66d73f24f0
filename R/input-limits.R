# Sizes past which a model is refused, before anything large is allocated.

size_limits <- c(
  categories = 40, items = 20000, traits = 30, `fixed effects` = 1000, `random effects` = 50,
  `residual variances` = 1000, `item-side columns` = 5000, chains = 256
)

check_limit <- function(asked, what) {
  if (asked > size_limits[[what]]) {
    abort(
      "The model asks for ", big_number(asked), " ", what, ", and the limit is ",
      big_number(size_limits[[what]]), "."
    )
  }
}

check_memory <- function(bytes, what) {
  limit <- check_number(getOption("mlirt.memory_limit", 16), "mlirt.memory_limit", positive = TRUE)
  if (bytes > limit * 1e9) {
    abort(
      "About ", big_number(signif(bytes / 1e9, 2)), " GB of memory would be needed for ", what,
      ", and the limit is ", limit, " GB. Ask for less, or raise `options(mlirt.memory_limit = )`."
    )
  }
}

# An upper estimate of the bytes that a run holds at its peak, in R and in Rust together.
run_memory <- function(spec, chains, draws) {
  of_equations <- vapply(spec$equations, function(equation) {
    outcomes <- length(equation$outcomes)
    fixed <- ncol(equation$fixed$columns) + 1
    columns <- vapply(equation$factors, function(factor) ncol(factor$columns), 1)
    groups <- lengths(lapply(equation$factors, `[[`, "class"))
    per_group <- outcomes * sum(columns) * (1 + chains) * (outcomes * (fixed + sum(columns)) + 24)
    length(equation$class) * (2 * (fixed + sum(columns)) + 32 * chains * outcomes) +
      max(0, groups) * per_group + 2 * chains * draws * sum((outcomes * columns)^2)
  }, 1)
  of_levels <- vapply(spec$levels, function(level) {
    slices <- sum(lengths(lapply(level$terms, `[[`, "slices")))
    coefficients <- sum(pluck(level$terms, "units", 1) * pluck(level$terms, "width", 1))
    length(level$unit) * (2.5 + 4 * slices + 2 * chains * (slices > 0)) + 16 * chains * coefficients
  }, 1)
  8 * (sum(of_equations, of_levels) + 4 * chains * draws * (nrow(spec$parameters) + 14))
}
