#' The fit of each item and each person
#'
#' Both functions compare the responses with what the model expects, averaged over posterior draws
#' of the traits. `item_fit()` finds items that do not follow their curves, in the whole sample or
#' in some group. `person_fit()` finds odd patterns of answers, as from guessing or carelessness.
#'
#' @section Mean squares:
#' `outfit` is the mean of the squared standardised residuals, and `infit` weights them by their
#' variances. Both are near one if the model holds. Above one the responses are noisier than
#' expected, and below one more predictable. Estimated discriminations absorb most of that misfit,
#' so an item's mean squares are most useful in Rasch models.
#'
#' For items they agree with TAM's `msq.itemfit()`. Programs that put in a point estimate of each
#' trait give values somewhat below one.
#'
#' @section Items:
#' `rmsd` is the root mean squared distance between an item's observed and expected curves, weighted
#' by where its respondents are on the trait. It is averaged over the categories. PISA gives an item
#' separate parameters in a country when this exceeds 0.12. `md` is the mean of observed minus
#' expected scores, as a share of the highest score, so it is positive where the item is easier than
#' expected. For a continuous item both are in the item's SDs. Survey weights are used.
#'
#' `p_value` is from a score test in the manner of Glas (1999). It asks whether the curve should be
#' higher, steeper or differently bent. In a large sample it also finds misfit that is too small to
#' matter, so read it beside the other columns. In a small sample it is conservative.
#'
#' @section Persons:
#' `lz` is the standardised log likelihood of a person's answers, with the correction of Snijders
#' (2001) for the unknown trait. A large negative value marks an unlikely pattern. `p_value` is its
#' lower tail probability, and allows for its skewness. Both are `NA` for a person with one answer.
#' With 15 items, this test finds about four in five persons who answer at random, and half of those
#' who do so only on the later half of the items. No p-value is adjusted for multiple comparisons.
#'
#' @param fit A fit from [mlirt()] or [estmlirt()].
#' @param by Groups in which to judge each item: the name of a grouping factor or of a covariate in
#'   the model, or a vector with a group for each row of the data. A numeric variable with more than
#'   five values is cut at its quintiles.
#' @param draws The number of posterior draws. `NULL` takes from 10 for large data to 200 for small.
#' @inheritParams mlirt
#' @return A data frame.
#' * `item_fit()`: a row for each item, and under `by` for each `group` that answered it, with the
#'   number of responses `n`, `infit`, `outfit`, `rmsd`, `md` and `p_value`. With several traits,
#'   `trait` is the first that the item measures.
#' * `person_fit()`: the rows of [scores()], with `n`, `infit`, `outfit`, `lz` and `p_value`.
#' @references Glas, C. A. W. (1999). Modification indices for the 2-PL and the nominal response
#'   model. *Psychometrika*, 64, 273-294.
#'
#'   Snijders, T. A. B. (2001). Asymptotic null distribution of person fit statistics with estimated
#'   person parameter. *Psychometrika*, 66, 331-342.
#' @seealso [pp_check()] for pairs of items, and [dif()] to estimate how items differ by group.
#' @examples
#' study <- simmlirtdata(N = 200, K = 6, C = 1, nll = rep(10, 20), S = c(1, 0, 0, 0), seed = 1)
#' fit <- estmlirt(study$Y, study$S, study$nll, XG = 2000, seed = 1)
#' item_fit(fit, draws = 20)
#' head(person_fit(fit, draws = 20))
#' @export
item_fit <- function(fit, by = NULL, draws = NULL, threads = NULL) {
  local_plain_options()
  check_given("fit")
  fit <- as_fit(fit)
  spec <- fit$spec
  grouping <- if (!is.null(by)) read_grouping(spec, by, "by")
  judged <- judged_items(spec, grouping)
  by_item <- lapply(spec$levels, responses_by_item)
  # The states form two halves of one size.
  draws <- 2 * ceiling(check_count(fit_draws(draws, spec, 1.5e6), "draws", 2) / 2)
  sign <- 1
  means <- average_states(fit, draws, threads, function(state) {
    sign <<- -sign
    at <- lapply(seq_along(spec$levels), \(k) responses_at(spec, k, state, by_item[[k]]))
    unlist(recursive = FALSE, lapply(judged, function(x) item_terms(at[[x$path]], x, sign)))
  })
  by_judged <- split(means, rep(seq_along(judged), each = length(means) / length(judged)))
  table <- stack_tables(Map(item_fit_rows, judged, by_judged))
  table$group <- grouping$labels[table$group]
  if (length(measured_traits(spec)) == 1) table$trait <- NULL
  table
}

# As many states as have about `budget` responses between them.
fit_draws <- function(draws, spec, budget) {
  draws %||% (2 * min(100, max(5, round(budget / response_count(spec) / 2))))
}

# Each item that is judged, with its `path` among the levels' items. Its responses that are `kept`
# have a `weight`, and a `cell` that numbers their `groups`.
judged_items <- function(spec, grouping) {
  all <- unlist(recursive = FALSE, lapply(answering_levels(spec), function(index) {
    level <- spec$levels[[index]]
    group <- if (is.null(grouping)) rep(1L, level$units) else groups_of_units(grouping, level)
    Map(function(item, rows, position) {
      kept <- which(!is.na(group[level$unit[rows]]))
      unit <- level$unit[rows][kept]
      groups <- sort(unique(group[unit]))
      list(
        item = item, path = c(index, position), trait = variable_names(spec)[item$traits[1]],
        kept = kept, unit = unit, weight = level$powers[unit] %||% rep(1, length(unit)),
        groups = groups, cell = match(group[unit], groups)
      )
    }, level$items, response_ranges(level), seq_along(level$items))
  }))
  judged <- Filter(function(x) !x$item$is_score && length(x$kept), all)
  if (!length(judged)) abort("`fit` has true scores alone, and so no items to judge.")
  judged
}

# The edges of the bands in which curves are compared, in SDs of an item's linear predictor.
band_edges <- seq(-2.8, 2.8, by = 0.4)

# What is averaged over the states for one item: values `by_response`, and sums `by_band` and cell
# of the weights and of each category's residuals. `turned` has those with the state's `sign`.
# `excess` is, by cell, the expected products of the score test's terms less the observed ones.
item_terms <- function(at, judged, sign) {
  z <- (at$eta - mean(at$eta)) / max(stats::sd(at$eta), 1e-9, na.rm = TRUE)
  if (is_continuous(at)) {
    moments <- score_moments(at)
    gaps <- cbind(at$score - moments$mean)
  } else {
    chances <- category_chances(at)
    scores <- seq_len(at$categories) - 1
    moments <- list(mean = drop(chances %*% scores))
    moments$variance <- rowSums(chances * outer(moments$mean, scores, `-`)^2)
    gaps <- outer(at$score, scores, `==`) - chances
  }
  residual <- at$score - moments$mean
  slope <- response_derivatives(at)$first[, 1]
  shapes <- cbind(1, z, exp(-z^2 / 2))
  surprise <- judged$weight^2 * (response_information(at) - slope^2)[judged$kept]
  pairs <- shapes[judged$kept, c(1, 1, 1, 2, 2, 3), drop = FALSE] *
    shapes[judged$kept, c(1, 2, 3, 2, 3, 3), drop = FALSE]
  by_response <- cbind(
    residual^2, moments$variance, residual^2 / pmax(moments$variance, 1e-300), residual,
    slope * shapes
  )[judged$kept, , drop = FALSE]
  bands <- length(band_edges) + 1
  place <- (judged$cell - 1) * bands + findInterval(z[judged$kept], band_edges) + 1
  by_band <- matrix(0, bands * length(judged$groups), 1 + ncol(gaps))
  by_band[unique(place), ] <- rowsum(
    judged$weight * cbind(1, gaps[judged$kept, , drop = FALSE]), place, reorder = FALSE
  )
  list(
    by_response = by_response, by_band = by_band, turned = sign * by_band[, -1, drop = FALSE],
    excess = rowsum(surprise * pairs, judged$cell)
  )
}

item_fit_rows <- function(judged, means) {
  weighted <- judged$weight * means$by_response
  sums <- unname(rowsum(cbind(weighted[, 1:4, drop = FALSE], judged$weight), judged$cell))
  # The difference of these squares is the product of the means over two halves of the states,
  # which Monte Carlo noise does not inflate.
  squares <- rowMeans(means$by_band[, -1, drop = FALSE]^2 - means$turned^2)
  distances <- colSums(matrix(squares / pmax(means$by_band[, 1], 1e-300), ncol = nrow(sums)))
  item <- judged$item
  data.frame(
    item = item$name, trait = judged$trait, group = judged$groups, n = tabulate(judged$cell),
    infit = sums[, 1] / sums[, 2], outfit = sums[, 3] / sums[, 5],
    rmsd = sqrt(pmax(distances, 0) / sums[, 5]),
    md = sums[, 4] / sums[, 5] / if (is_continuous(item)) 1 else item$categories - 1,
    p_value = score_tests(weighted[, 5:7, drop = FALSE], means$excess, judged)
  )
}

# For each cell, the test that its `scores` in three directions have the mean zero. The item's own
# estimates have used up the whole sample's sums in up to two of them, which are regressed out. The
# scores' products alone would give too small a variance whenever rare answers are absent, so the
# positive part of the `excess` is added.
score_tests <- function(scores, excess, judged) {
  person <- match(judged$unit, unique(judged$unit))
  scores <- rowsum(scores, person, reorder = FALSE)
  cells <- unname(split(seq_len(nrow(scores)), judged$cell[!duplicated(person)]))
  variances <- Map(function(rows, entries) {
    excess <- matrix(entries[c(1, 2, 3, 2, 4, 5, 3, 5, 6)], 3)
    crossprod(scores[rows, , drop = FALSE]) + matrix_power(excess, 1)
  }, cells, asplit(excess, 1))
  used <- c(has_free_difficulty(judged$item), is.na(judged$item$fixed[1]), FALSE)
  of_used <- pseudo_root(Reduce(`+`, variances)[used, used, drop = FALSE])
  totals <- crossprod(of_used, colSums(scores)[used])
  unlist(Map(function(rows, variance) {
    shared <- variance[, used, drop = FALSE] %*% of_used
    root <- pseudo_root(variance - tcrossprod(shared), sum(abs(variance)))
    rest <- colSums(scores[rows, , drop = FALSE]) - shared %*% totals
    statistic <- if (ncol(root)) sum(crossprod(root, rest)^2) else NA
    stats::pchisq(statistic, ncol(root), lower.tail = FALSE)
  }, cells, variances))
}

# A root of a variance matrix's inverse, in the directions that do not vanish beside its `size`.
pseudo_root <- function(x, size = sum(abs(x))) {
  if (!length(x)) {
    return(x)
  }
  parts <- eigen(x, symmetric = TRUE)
  kept <- parts$values > 1e-9 * size
  parts$vectors[, kept, drop = FALSE] * rep(parts$values[kept]^-0.5, each = nrow(x))
}
