# Reported values beside the right ones, and when they differ by more than chance.

# `error` is the standard error of their difference.
compared <- function(what, reported, right, error = 0) {
  reported <- as.numeric(unlist(reported))
  if (!length(right) || length(reported) != length(right)) {
    stop(what, " has ", length(reported), " values for ", length(right))
  }
  data.frame(what = what, reported = reported, right = as.numeric(right), error = as.numeric(error))
}

# The rows that are too far apart. With normal errors, right values fail one table in a million.
# Values without Monte Carlo error must agree to the precision of a numerical derivative.
wrong_values <- function(table) {
  limit <- stats::qnorm(1e-6 / 2 / max(nrow(table), 1), lower.tail = FALSE)
  size <- stats::ave(abs(table$right), table$what, FUN = function(x) mean(x, na.rm = TRUE))
  is_near <- abs(table$reported - table$right) <= limit * table$error + 1e-5 * size + 1e-300
  table[!(is_near %in% TRUE | is.na(table$reported) & is.na(table$right)), ]
}

describe_wrong_values <- function(table) {
  wrong <- wrong_values(table)
  unname(vapply(split(wrong, wrong$what), function(rows) {
    worst <- rows[order(-abs(rows$reported - rows$right) / (rows$error + 1e-300))[1], ]
    sprintf(
      "%s: %d of %d, such as %.6g for %.6g (Monte Carlo error %.2g)", worst$what, nrow(rows),
      sum(table$what == worst$what), worst$reported, worst$right, worst$error
    )
  }, ""))
}

column_variances <- function(x) colSums(sweep(x, 2, colMeans(x))^2) / (nrow(x) - 1)

# The error of each column's mean, whose rows may be autocorrelated.
mean_errors <- function(x) {
  independent <- sqrt(column_variances(x) / nrow(x))
  pmax(independent, apply(x, 2, posterior::mcse_mean), na.rm = TRUE)
}

# The posterior mean of `f(parts)`. `parts` are simulated means, with a row for each copy of a world
# in which the `draws` repeat. `sets` is the number of states on which the reported value may rest.
against_copies <- function(what, reported, parts, f, draws, sets = Inf) {
  draw <- rep_len(seq_len(draws), nrow(parts))
  repeats <- nrow(parts) / draws
  single <- cbind(f(parts))
  within <- colSums((single - (rowsum(single, draw) / repeats)[draw, ])^2) / (nrow(parts) - draws)
  right <- colMeans(cbind(f(rowsum(parts, draw) / repeats)))
  compared(what, reported, right, sqrt(within * (1 / nrow(parts) + 1 / sets)) + 1e-12)
}

# `statistic(state)` for all states of a posterior: an array by value, copy and state.
over_states <- function(posterior, statistic) {
  values <- unlist(lapply(posterior$states, statistic), use.names = FALSE)
  shape <- c(posterior$world$copies, length(posterior$states))
  array(values, c(length(values) / prod(shape), shape))
}

# Means over `count` of the package's states against the means of such an array. The chains' means
# give the error, and the package is taken to mix no worse than they do. The mean of all values and
# their slope on the right ones are compared too, which finds a small error that they share.
against_states <- function(what, reported, values, count) {
  reported <- as.numeric(unlist(reported))
  if (length(reported) != nrow(values)) stop(what, " has the wrong number of values")
  shape <- dim(values)
  by_copy <- rowMeans(values, dims = 2)
  centred <- sweep(by_copy, 2, colMeans(by_copy))
  size <- max(sum(abs(rowMeans(centred))), 1e-300)
  # Each chain's slope is on the other chains' means, whose errors are not its own.
  others <- (rowSums(centred) - centred) / (shape[2] - 1) / size
  contrasts <- rbind(1 / shape[1], rowMeans(centred) / size)
  values <- matrix(values, shape[1])
  values <- rbind(values, colMeans(values), colSums(values * c(others)))
  total <- column_variances(t(values))
  between <- column_variances(t(rowMeans(array(values, shape + c(2, 0, 0)), dims = 2)))
  # A few chains say little about one value's autocorrelation, so it is at least the average.
  between <- pmax(between, total * mean(between / total, na.rm = TRUE))
  error <- sqrt(between / shape[2] + pmin(total, between * shape[3] / count))
  compared(
    paste0(what, rep(c("", ", mean", ", spread"), c(shape[1], 1, 1))),
    c(reported, contrasts %*% reported), rowMeans(values), error
  )
}

# The same for posterior means with their SDs. A mean square about the right mean is a mean too.
against_moments <- function(what, mean, sd, values, count) {
  centre <- rowMeans(values)
  rbind(
    against_states(what, mean, values, count),
    against_states(paste(what, "variance"), sd^2 + (mean - centre)^2, (values - centre)^2, count)
  )
}

# The same for the ratio of two means, by the delta method.
against_ratio <- function(what, reported, above, below, count) {
  ratio <- rowMeans(above) / rowMeans(below)
  against_states(what, reported, ratio + (above - ratio * below) / rowMeans(below), count)
}

# Where the twin cannot pair the persons' traits with the parameters of the same draw, or takes a
# function of posterior means, it is off by a term of the order of 1 / persons, relative to `size`.
with_second_order <- function(table, twin, size) {
  replace(table, "error", list(sqrt(table$error^2 + (size / nrow(twin$persons))^2)))
}

bind_each <- function(x, f, ...) do.call(rbind, unname(lapply(x, f, ...)))

# Whether a check would have failed, had the reported values been a tenth larger.
finds_a_tenth <- function(table) {
  is.data.frame(table) &&
    nrow(wrong_values(replace(table, "reported", list(1.1 * table$right)))) > 0
}
