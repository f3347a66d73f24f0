#' @rdname item_fit
#' @export
person_fit <- function(fit, draws = NULL, threads = NULL) {
  local_plain_options()
  check_given("fit")
  fit <- as_fit(fit)
  spec <- fit$spec
  level <- persons_of(spec)
  judged <- which(!pluck(level$items, "is_score", TRUE) & pluck(level$items, "responses", 1) > 0)
  if (!length(judged)) abort("The persons of this model answered no items, so they have no fit.")
  by_item <- responses_by_item(level)
  units <- lapply(by_item[judged], `[[`, "unit")
  unit <- unlist(units)
  # A set is one person's responses to the items of one trait.
  trait <- rep(vapply(level$items[judged], function(item) item$traits[1], 1), lengths(units))
  key <- unit + trait * level$units
  set <- match(key, unique(key))
  means <- average_states(fit, fit_draws(draws, spec, 1e6), threads, function(state) {
    at <- responses_at(spec, person_level, state, by_item)[judged]
    slopes <- vapply(state$items[[person_level]][judged], `[`, 1, 1)
    by_set <- rowsum(do.call(rbind, Map(person_terms, at, slopes)), set, reorder = FALSE)
    person_statistics(rowsum(beyond_trait(by_set), unit[!duplicated(set)]))
  })
  n <- tabulate(unit, level$units)
  place <- match(seq_len(level$units), which(n > 0))
  columns <- lapply(list(
    n = n[n > 0], infit = means$squares / means$variance, outfit = means$standardised / n[n > 0],
    lz = means$lz, p_value = means$p_value
  ), function(x) unname(x)[place][match(seq_len(spec$input_rows), spec$rows)])
  input_frame(columns, spec)
}

# For each response: the parts of the mean squares; its centred log density `l` and the derivative
# `s` of that in the trait; and the expected products of two and of three of those.
person_terms <- function(at, slope) {
  outcomes <- possible_outcomes(at)
  moments <- score_moments(at)
  expected <- function(x) rowSums(outcomes$chances * x)
  centre <- expected(outcomes$log)
  l <- outcomes$log - centre
  s <- outcomes$slope * slope
  squares <- (at$score - moments$mean)^2
  cbind(
    squares = squares, variance = moments$variance,
    standardised = squares / pmax(moments$variance, 1e-300),
    l = outcomes$seen$log - centre, s = outcomes$seen$slope * slope,
    ll = expected(l * l), ls = expected(l * s), ss = expected(s * s), lll = expected(l * l * l),
    lls = expected(l * l * s), lss = expected(l * s * s), sss = expected(s * s * s)
  )
}

# From sums of those: the part of `l` that is uncorrelated with `s`, and so hardly depends on the
# value of the trait, with its second and third moments.
beyond_trait <- function(sums) {
  x <- asplit(sums, 2)
  k <- x$ls / pmax(x$ss, 1e-300)
  cbind(
    sums[, c("squares", "variance", "standardised", "ll"), drop = FALSE], value = x$l - k * x$s,
    second = x$ll - k * x$ls, third = x$lll - 3 * k * x$lls + 3 * k^2 * x$lss - k^3 * x$sss
  )
}

# The tail is that of a gamma distribution with the same skewness.
person_statistics <- function(sums) {
  second <- ifelse(sums[, "second"] > 1e-8 * sums[, "ll"], sums[, "second"], NA)
  lz <- sums[, "value"] / sqrt(second)
  shape <- 4 / pmax(-sums[, "third"] / second^1.5, 1e-3)^2
  list(
    squares = sums[, "squares"], variance = sums[, "variance"],
    standardised = sums[, "standardised"], lz = lz,
    p_value = stats::pgamma(shape - lz * sqrt(shape), shape, lower.tail = FALSE)
  )
}
