#' Leave-one-out cross-validation
#'
#' Pareto-smoothed importance sampling by the loo package. What is left out is all the data of one
#' person, or of one group. A person's traits are integrated out, given the effects of their groups
#' and their own testlet effects. For a group, so is every trait and effect that belongs to it
#' alone; effects that cross the groups, such as those of random items, are taken as given.
#'
#' The log-likelihoods are held for at most 25 million pairs of a unit and a draw at once. Larger
#' problems take several passes.
#'
#' @param x A fit from [mlirt()] or [estmlirt()].
#' @param unit `"person"`, or the name of a grouping factor.
#' @param draws The number of posterior draws.
#' @param ... Not used.
#' @inheritParams mlirt
#' @return An object of the loo package's class `psis_loo`. `loo::loo_compare()` refuses those of
#'   different data or units. Its attribute `"units"` has the persons' rows or the groups' labels.
#' @examples
#' study <- simmlirtdata(N = 200, K = 6, C = 1, nll = rep(10, 20), S = c(1, 0, 0, 0), seed = 1)
#' fit <- estmlirt(study$Y, study$S, study$nll, XG = 2000, seed = 1)
#' loo(fit, draws = 200)
#' @export
loo <- function(x, ...) {
  # The loo package's own generic, without loading that package before it is needed.
  loo::loo(x, ...)
}

#' @rdname loo
#' @exportS3Method loo::loo
loo.mlirt_fit <- function(x, unit = "person", # nolint: object_name_linter. A method.
                          draws = 400, threads = NULL, ...) {
  check_dots(list(...))
  fit <- need_likelihood(need_posterior(as_fit(x), "loo()"), "loo()")
  draws <- check_count(draws, "draws", 20)
  threads <- check_threads(threads)
  groups <- left_out_groups(fit$spec, unit)
  count <- length(groups$labels)
  most <- getOption("mlirt.loo_cells", 2.5e7)
  passes <- split(seq_len(count), ceiling(seq_len(count) * draws / max(most, 2 * draws)))
  results <- lapply(unname(passes), function(own) {
    values <- unit_log_likelihoods(fit, groups, own, draws, threads)
    loo::loo(
      values, r_eff = loo::relative_eff(exp(scale(values, scale = FALSE)), rep(1, nrow(values)))
    )
  })
  result <- join_loo(results)
  structure(
    result,
    class = c("mlirt_loo", class(result)), units = groups$labels,
    fingerprint = hash_of(list(data_fingerprint(fit$spec), as.integer(groups$group)))
  )
}

left_out_groups <- function(spec, unit) {
  groupings <- c(person_factors(spec), Filter(function(side) length(side$group) > 0, spec$sides))
  names <- pluck(groupings, "name", "")
  unit <- check_choice(unit, "unit", unique(c("person", names)))
  if (unit == "person") {
    return(list(name = unit, group = seq_along(spec$rows), labels = spec$rows))
  }
  groupings[[match(unit, names)]][c("name", "group", "labels")]
}

# A row per draw, and a column for each of the groups `wanted`.
unit_log_likelihoods <- function(fit, groups, wanted, draws, threads) {
  spec <- fit$spec
  if (is_plain_model(spec) && (groups$name != "person" || !length(spec$equations[[1]]$factors))) {
    all <- point_draws(fit, aligned_map(fit))
    points <- lapply(evenly_spaced(all_draws(fit), draws), point_at, draws = all)
    return(t(plain_log_likelihoods(spec, points, threads, rows = wanted)))
  }
  integral <- NULL
  on.exit(engine_release(integral$engine))
  jacobians <- c(rowsum(person_log_jacobians(spec), groups$group))
  do.call(rbind, for_states(fit, draws, threads = threads, use = function(state) {
    if (groups$name == "person") {
      integral <<- integral %||% new_integral(spec, state, threads)
      values <- atom_log_densities(
        integral, state, if (length(integral$unknowns$own) > 1) "coarse" else "medium"
      )
      return(values[wanted] + jacobians[wanted])
    }
    integral <<- integral %||% new_integral(spec, state, threads, groups$group)
    own <- unique(cbind(integral$atom_cluster[seq_along(groups$group)], groups$group))
    if (anyDuplicated(own[, 1])) {
      abort("The groups of `", groups$name, "` cannot be left out one at a time.")
    }
    by_cluster <- laplace(integral, find_mode(integral, state))
    c(rowsum(by_cluster[own[, 1]], own[, 2]))[wanted] + jacobians[wanted]
  }))
}

# Each person's share of log_jacobian().
person_log_jacobians <- function(spec) {
  level <- spec$levels[[1]]
  total <- numeric(level$units)
  for (k in seq_along(level$items)) {
    if (level$items[[k]]$family == "normal") {
      own <- level$unit[response_ranges(level)[[k]]]
      total[own] <- total[own] - log(level$items[[k]]$standardised[2])
    }
  }
  observed <- Filter(function(x) x$level == 1, spec$variables[variables_of_kind(spec, "observed")])
  total + sum(vapply(observed, function(x) log(x$metric[["unit"]]), 1))
}

# The results for several sets of units as one.
join_loo <- function(results) {
  result <- results[[1]]
  result$pointwise <- do.call(rbind, lapply(results, `[[`, "pointwise"))
  result$diagnostics <- do.call(Map, c(c, lapply(results, `[[`, "diagnostics")))
  values <- result$pointwise[, rownames(result$estimates)]
  result$estimates[] <- c(colSums(values), sqrt(nrow(values)) * column_sds(values))
  attr(result, "dims")[2] <- nrow(values)
  # The loo package repeats the estimates under names that it has deprecated.
  repeated <- c(rownames(result$estimates), paste0("se_", rownames(result$estimates)))
  kept <- repeated %in% names(result)
  replace(result, repeated[kept], as.list(result$estimates)[kept])
}

#' @exportS3Method loo::loo_compare
loo_compare.mlirt_loo <- function(x, ...) { # nolint: object_name_linter. A method.
  check_same_data(unlist(lapply(list(x, ...), attr, "fingerprint")))
  NextMethod()
}
