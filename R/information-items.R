# The derivatives of one item's log density, as a part of information-parts.R has them.

# In its linear predictor less the category's floor (or its ceiling if it has none),
# in the category's width, and in the chance of a guess or the error SD.
item_derivatives <- function(at) {
  if (!length(at$eta)) {
    return(matrix(0, 0, 9))
  }
  none <- numeric(length(at$eta))
  if (at$family == "normal") {
    precision <- 1 / error_sds(at)^2
    slope <- precision * (at$score - at$eta + at$thresholds)
    square <- slope^2 / precision
    return(cbind(
      slope, none, (square - 1) / at$extra,
      precision, none, none, 2 * slope / at$extra, none, (3 * square - 1) / at$extra^2
    ))
  }
  cuts <- c(-1e3, at$thresholds, 1e3)
  ends <- cbind(at$eta - cuts[at$score + 1], at$eta - cuts[at$score + 2])
  log_p <- log_interval(ends[, 2], ends[, 1], at$link)
  is_logit <- at$link == "logit"
  first <- exp((if (is_logit) stats::dlogis else stats::dnorm)(ends, log = TRUE) - log_p)
  first[, 2] <- -first[, 2]
  second <- first * (first + if (is_logit) tanh(ends / 2) else ends)
  across <- first[, 1] * first[, 2]
  slope <- first[, 1] + first[, 2]
  bend <- second[, 1] + second[, 2] + 2 * across
  if (at$family != "guessing") {
    return(cbind(slope, -first[, 2], 0, bend, -across - second[, 2], second[, 2], 0, 0, 0))
  }
  plain <- exp(log_p)
  p <- at$extra * at$score + (1 - at$extra) * plain
  share <- ifelse(at$score == 1, (1 - at$extra) * plain / p, 1)
  in_guess <- ifelse(at$score == 1, (1 - plain) / p, -1 / (1 - at$extra))
  cbind(
    share * slope, none, in_guess, share * (bend - (1 - share) * slope^2), none, none,
    share * slope * (in_guess + 1 / (1 - at$extra)), none, in_guess^2
  )
}
