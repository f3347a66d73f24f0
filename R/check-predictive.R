#' Posterior predictive checks
#'
#' Sets a feature of the data beside the same feature of data simulated from the posterior, with the
#' same covariates and the same responses missing. This is a method for the generic of the bayesplot
#' package; mlirt's `pp_check()` passes any object on to that generic.
#'
#' | `type` | Feature | Simulated anew |
#' |---|---|---|
#' | `"scores"` | the counts of each test's sum scores, and of each observed outcome | persons |
#' | `"items"` | the misfit of an item's mean scores in five bands of the other items' | persons |
#' | `"pairs"` | the correlation of two items' residuals given the traits (Yen's Q3) | responses |
#' | `"groups"` | the SD, lowest and highest of the groups' mean scores | groups and persons |
#'
#' An item scores 0, 1, ... by category. Scores with many values are counted in 20 bands. A pair
#' needs 20 persons who answered both items. A group's mean score is of its persons' mean item
#' scores. Random effects on the item side are not simulated anew.
#'
#' A small `p_value` always means misfit: it is one-sided for `"items"` and two-sided otherwise. It
#' cannot be less than about `1 / draws` a side, and is not adjusted for the number of rows. Such
#' p-values are conservative, since the same data fit the model and check it.
#'
#' @param object A fit from [mlirt()] or [estmlirt()].
#' @param type `"scores"`, `"items"`, `"pairs"` or `"groups"`.
#' @param by For `"groups"`, as in [variance_test()]. It need not be in the model.
#' @param draws The number of simulated data sets.
#' @param plot `FALSE` returns the table alone.
#' @inheritParams residuals.mlirt_fit
#' @return A ggplot whose `$data` is a table with the `observed` feature, the simulated ones' mean
#'   (`expected`) and central 95% (`lower`, `upper`), the difference in SDs (`z`) and the `p_value`.
#'   For `"scores"`, `p_overall` is that of the whole distribution.
#' @seealso [residuals.mlirt_fit()], [plot.mlirt_fit()]
#' @examples
#' study <- simmlirtdata(N = 200, K = 6, C = 1, nll = rep(10, 20), S = c(1, 0, 0, 0), seed = 1)
#' fit <- estmlirt(study$Y, study$S, study$nll, XG = 1500, seed = 1)
#' pp_check(fit, "items", draws = 50, plot = FALSE)
#' pp_check(fit, draws = 50)
#' @export
pp_check <- function(object, ...) {
  check_given("object")
  bayesplot::pp_check(object, ...)
}

#' @rdname pp_check
#' @method pp_check mlirt_fit
#' @rawNamespace S3method(bayesplot::pp_check, mlirt_fit)
pp_check.mlirt_fit <- function(object, type = "scores", by = NULL, # nolint: object_name_linter.
                               draws = 200, plot = TRUE, threads = NULL, ...) {
  local_plain_options()
  check_dots(list(...))
  typed <- deparse(substitute(by), nlines = 1)
  fit <- need_posterior(as_fit(object), "pp_check()")
  type <- check_choice(type, "type", c("scores", "items", "pairs", "groups"))
  plot <- check_flag(plot, "plot")
  if (!is.null(by) && type != "groups") abort("`by` applies only to `type = \"groups\"`.")
  table <- switch(type,
    scores = score_check(fit, draws, threads),
    items = item_check(fit, draws, threads),
    pairs = pair_check(fit, draws, threads),
    groups = group_check(fit, read_grouping(fit$spec, by, typed), draws, threads)
  )
  if (plot) plot_predictive(table, type) else table
}

# `replicated` has a row per feature and a column per state. So has `observed`, if it depends on the
# parameters. The data count as one of the replicates, so that no p-value is zero.
predictive_table <- function(observed, replicated, two_sided = TRUE) {
  difference <- observed - replicated
  share <- function(holds) (1 + rowSums(holds)) / (1 + ncol(holds))
  above <- share(difference <= 0)
  bounds <- apply(replicated, 1, stats::quantile, c(0.025, 0.975), names = FALSE)
  spread <- column_sds(t(difference))
  data.frame(
    observed = rowMeans(as.matrix(observed)), expected = rowMeans(replicated),
    lower = bounds[1, ], upper = bounds[2, ],
    z = ifelse(spread > 0, rowMeans(difference) / spread, NA),
    p_value = if (two_sided) pmin(2 * above, 2 * share(difference >= 0), 1) else above,
    row.names = NULL
  )
}

# Each column's sum of squared distances from the rows' means, in the rows' SDs. The data are one
# column among the replicates, so that all are treated alike.
squared_distances <- function(features) {
  squares <- (features - rowMeans(features))^2
  colSums(squares / pmax(rowMeans(squares), 1e-20))
}

# The same by Mahalanobis's distance, for a few rows. Uncertain parameters move the rows together,
# which would otherwise hide a misfit of another shape.
whitened_distances <- function(features) {
  ncol(features) * stats::hat(t(features)) - 1
}

# The misfit of the first column, which is the data's, beside that of the others.
distance_table <- function(distances) {
  predictive_table(distances[1], t(distances[-1]), two_sided = FALSE)
}

# The tests and the observed outcomes, each as a measure: its `level`, its responses' `unit` and
# `item`, their `observed` scores, whether those are `whole`, and how to `simulate` them.
all_measures <- function(spec) {
  observed <- variables_of_kind(spec, "observed")
  outcomes <- lapply(observed, outcome_measure, spec)
  c(test_measures(spec), stats::setNames(outcomes, variable_names(spec)[observed]))
}

test_measures <- function(spec) {
  lapply(distinct_tests(spec), function(test) {
    level <- spec$levels[[test$level]]
    by_item <- responses_by_item(level)
    test$items <- test$items[pluck(level$items[test$items], "responses", 1) > 0]
    items <- level$items[test$items]
    joined <- function(scores) unlist(Map(reported_score, scores, items), use.names = FALSE)
    units <- lapply(by_item[test$items], `[[`, "unit")
    list(
      level = test$level, unit = unlist(units), item = rep(seq_along(items), lengths(units)),
      names = pluck(items, "name", ""), whole = !"normal" %in% pluck(items, "family", ""),
      observed = joined(lapply(by_item[test$items], `[[`, "score")),
      simulate = function(state) {
        joined(lapply(responses_at(spec, test$level, state, by_item)[test$items], draw_responses))
      }
    )
  })
}

outcome_measure <- function(index, spec) {
  variable <- spec$variables[[index]]
  list(
    level = variable$level, unit = seq_along(variable$values), whole = FALSE,
    observed = outcome_values(variable),
    simulate = function(state) outcome_values(variable, state$values[[index]])
  )
}

# An observed outcome's working values in the user's units, with its offset.
outcome_values <- function(variable, values = variable$values) {
  (values - variable$metric[["origin"]]) / variable$metric[["unit"]] + offset_of(variable)
}

# What the formula's offset() adds to each unit's value of a variable.
offset_of <- function(variable) {
  variable[["offset"]] %||% 0
}

# For each measure, a matrix of what its function in `features` makes of the scores: a column for
# the data, and then one for each replicate.
simulate_features <- function(fit, measures, features, draws, threads, new_groups = FALSE) {
  replicates <- check_states(fit, draws, threads, function(state) {
    state <- redraw_state(fit$spec, state, new_groups)
    Map(function(measure, feature) feature(measure$simulate(state)), measures, features)
  })
  lapply(seq_along(measures), function(k) {
    do.call(cbind, c(list(features[[k]](measures[[k]]$observed)), lapply(replicates, `[[`, k)))
  })
}
