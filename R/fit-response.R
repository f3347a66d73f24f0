# The distribution of one item's responses. `at` is an element of responses_at().

link_cdf <- function(link) {
  if (link == "logit") stats::plogis else stats::pnorm
}

link_noise <- function(link, count) {
  if (link == "logit") stats::rlogis(count) else stats::rnorm(count)
}

# Both links are symmetric, so the interval is taken on the side where it does not cancel.
log_interval <- function(lower, upper, link) {
  high <- link_cdf(link)(pmin(upper, -lower), log.p = TRUE)
  high + log1p(-exp(link_cdf(link)(pmin(lower, -upper), log.p = TRUE) - high))
}

error_sds <- function(at) {
  at$extra / sqrt(at$weight)
}

response_log_density <- function(at) {
  if (at$family == "normal") {
    return(stats::dnorm(at$score, at$eta - at$thresholds, error_sds(at), log = TRUE))
  }
  cuts <- c(-Inf, at$thresholds, Inf)
  plain <- log_interval(at$eta - cuts[at$score + 2], at$eta - cuts[at$score + 1], at$link)
  if (at$extra == 0) plain else log(at$extra * at$score + (1 - at$extra) * exp(plain))
}

draw_responses <- function(at) {
  count <- length(at$eta)
  if (at$family == "normal") {
    return(stats::rnorm(count, at$eta - at$thresholds, error_sds(at)))
  }
  score <- findInterval(at$eta + link_noise(at$link, count), at$thresholds)
  if (at$extra == 0) score else pmax(score, stats::runif(count) < at$extra)
}
