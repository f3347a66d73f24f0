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

check_threads <- function(threads) {
  check_count(threads %||% getOption("mlirt.threads") %||% available_cores(), "threads", 1, 1024)
}

# The cores that this process may use, by its affinity, its cgroup, its scheduler, the option
# `mc.cores` and the limit of R CMD check.
available_cores <- function() {
  min(unname(parallelly::availableCores()), 64)
}
