# Sizes past which a model is refused, before anything large is allocated.

size_limits <- c(
  categories = 40, items = 20000, `fixed effects` = 1000, `random effects` = 50, chains = 256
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
  persons <- length(spec$rows)
  fixed <- length(spec$fixed$names)
  random <- vapply(spec$factors, function(factor) {
    effects <- length(factor$names)
    per_group <- effects * (1 + chains) * (fixed + effects + 24)
    2 * persons * effects + length(factor$levels) * per_group + 2 * chains * draws * effects^2
  }, 1)
  parameters <- sum(lengths(spec$items$labels)) + fixed + 14
  doubles <- 2 * persons * fixed + 32 * chains * persons + 4 * chains * draws * parameters
  20 * length(spec$responses$person) + 8 * (doubles + sum(random))
}
