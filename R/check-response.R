# The residuals of one item's responses in one state. `at` is an element of responses_at().

# The chance of a score above each threshold, a column each.
chances_above <- function(at) {
  chances <- outer(at$eta, at$thresholds, `-`)
  # This keeps the shape also for an anchor that nobody answered.
  chances[] <- at$extra + (1 - at$extra) * link_cdf(at$link)(chances)
  chances
}

# The mean and variance of the score. Its square is the sum of 2k - 1 over the thresholds k passed.
score_moments <- function(at) {
  if (at$family == "normal") {
    return(list(mean = at$eta - at$thresholds, variance = error_sds(at)^2))
  }
  above <- chances_above(at)
  mean <- rowSums(above)
  square <- drop(above %*% (2 * seq_len(ncol(above)) - 1))
  list(mean = mean, variance = pmax(square - mean^2, .Machine$double.eps))
}

# A working score in the item's own units.
reported_score <- function(score, item) {
  item$standardised[1] + item$standardised[2] * score
}

# The standard normal value with the same tail probability as `x` has under the link.
normal_equivalent <- function(x, link) {
  if (link == "probit") {
    return(x)
  }
  -sign(x) * stats::qnorm(stats::plogis(-abs(x), log.p = TRUE), log.p = TRUE)
}

# The mean and mean square of the latent residual given the response, and its chance to be beyond
# `threshold`. It is standard normal, cut to the response's interval unless that was a guess.
latent_moments <- function(at, threshold = NULL) {
  if (at$family == "normal") {
    value <- (at$score - at$eta + at$thresholds) / error_sds(at)
    return(list(mean = value, square = value^2, beyond = as.numeric(abs(value) > threshold)))
  }
  cuts <- c(-Inf, at$thresholds, Inf)
  lower <- normal_equivalent(cuts[at$score + 1] - at$eta, at$link)
  upper <- normal_equivalent(cuts[at$score + 2] - at$eta, at$link)
  # The chance of the response, and of a guess, are both divided by the chance of no guess.
  guess <- at$score * at$extra / (1 - at$extra)
  log_total <- log_interval(lower, upper, "probit")
  if (at$extra > 0) log_total <- ifelse(guess > 0, log(guess + exp(log_total)), log_total)
  height <- function(x) exp(-x^2 / 2 - log_total) / sqrt(2 * pi)
  low <- height(lower)
  high <- height(upper)
  finite <- function(x) replace(x, is.infinite(x), 0)
  list(
    mean = low - high, square = 1 + finite(lower) * low - finite(upper) * high,
    beyond = if (!is.null(threshold)) chance_beyond(lower, upper, guess, log_total, threshold)
  )
}

chance_beyond <- function(lower, upper, guess, log_total, threshold) {
  one_tail <- function(lower, upper) {
    share <- exp(stats::pnorm(-threshold, log.p = TRUE) - log_total)
    share[lower >= -threshold] <- 0
    cut <- which(lower < -threshold & (upper < -threshold | lower > -Inf))
    within <- log_interval(lower[cut], pmin(upper[cut], -threshold), "probit")
    replace(share, cut, exp(within - log_total[cut]))
  }
  guessed <- 2 * stats::pnorm(-threshold) * exp(log(guess) - log_total)
  pmin(one_tail(lower, upper) + one_tail(-upper, -lower) + guessed, 1)
}

# What is averaged over the states for a residual of this `type`.
response_moments <- function(at, item, type, threshold) {
  score <- score_moments(at)
  moments <- if (type == "latent") {
    latent_moments(at, threshold)
  } else {
    unit <- if (type == "pearson") 1 / sqrt(score$variance) else item$standardised[2]
    value <- (at$score - score$mean) * unit
    list(mean = value, square = value^2)
  }
  c(moments, list(fitted = reported_score(score$mean, item)))
}

# A row for each response, in the order of the levels and their items.
response_labels <- function(spec) {
  table <- stack_tables(lapply(spec$levels[answering_levels(spec)], function(level) {
    scores <- Map(reported_score, lapply(responses_by_item(level), `[[`, "score"), level$items)
    of_persons <- is.null(level$labels)
    data.frame(
      row = if (of_persons) spec$rows[level$unit] else NA_integer_,
      grpvar = if (of_persons) NA_character_ else level$name,
      grp = if (of_persons) NA_character_ else level$labels[level$unit],
      item = pluck(level$items, "name", "")[item_of_response(level)],
      score = unlist(scores, use.names = FALSE)
    )
  }))
  if (anyNA(table$row)) table else table[c("row", "item", "score")]
}

response_residuals <- function(fit, type, threshold, draws, threads) {
  spec <- fit$spec
  by_item <- lapply(spec$levels, function(level) if (length(level$items)) responses_by_item(level))
  means <- average_states(fit, draws, threads, function(state) {
    join_fields(unlist(recursive = FALSE, lapply(answering_levels(spec), function(index) {
      all <- responses_at(spec, index, state, by_item[[index]])
      Map(response_moments, all, spec$levels[[index]]$items, type, list(threshold))
    })))
  })
  residual_table(response_labels(spec), means, threshold)
}
