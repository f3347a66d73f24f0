# The log-likelihood of each unit that loo() leaves out, with all that it owns integrated out.

# A row per draw, and a column for each of the groups `wanted`. `owners` is from find_owners().
unit_log_likelihoods <- function(fit, groups, owners, wanted, draws, threads) {
  spec <- fit$spec
  if (is_plain_model(spec) && (groups$name != "person" || !length(spec$equations[[1]]$factors))) {
    x <- working_parameters(fit_points(fit), aligned_map)
    points <- lapply(evenly_spaced(all_draws(fit), draws), point_at, spec, x)
    return(t(plain_log_likelihoods(spec, points, threads, rows = wanted)))
  }
  count <- length(groups$labels)
  # Laplace's method costs far more than quadrature, so it sees only the units that need it.
  sets <- unname(split(seq_len(count), seq_len(count) %in% owners$unknowns))
  parts <- list()
  on.exit(for (part in parts) engine_release(part$integral$engine))
  values <- with_fixed_seed(1, for_states(fit, draws, threads = threads, use = function(state) {
    for (k in seq_along(sets)) {
      if (k > length(parts)) parts[[k]] <<- new_part(spec, state, owners, sets[[k]], threads)
      parts[[k]] <<- advance_part(parts[[k]], state_of_persons(state, spec, parts[[k]]$persons))
    }
    Reduce(`+`, lapply(parts, function(part) owner_sums(part$latest, part$owner, count)))[wanted]
  }))
  corrections <- Reduce(`+`, lapply(parts, part_corrections, count))[wanted, , drop = FALSE]
  warn_imprecise(groups$labels[wanted], sqrt(corrections[, "variance"]))
  jacobians <- unlist(lapply(seq_along(spec$levels), unit_log_jacobians, spec))
  shift <- corrections[, "value"] +
    owner_sums(jacobians, owners$atoms[seq_along(jacobians)], count)[wanted]
  do.call(rbind, values) + rep(shift, each = draws)
}

owner_sums <- function(values, owner, count) {
  sums_by(values, owner + 1, count + 1)[-1]
}

# A part is a set of `units` whose integrals are computed together. It has their `persons`, their
# `integral`, the unit that is the `owner` of each cluster, and a `rule` of quadrature if the
# clusters are small. As the `draws` go by, it keeps for each cluster the `latest` log-likelihood,
# the `gaps` between two rules for the persons' traits, and the sums of any importance `weights`.
new_part <- function(spec, state, owners, units, threads) {
  everyone <- seq_len(persons_of(spec)$units)
  persons <- viable_persons(spec, which(owners$atoms[everyone] %in% units))
  part_spec <- spec_of_persons(spec, persons)
  free <- list_unknowns(part_spec)$shared[owners$unknowns %in% units]
  integral <- new_integral(part_spec, state_of_persons(state, spec, persons), threads, free)
  # In one dimension the finer rule is cheap enough for every draw.
  if (length(integral$unknowns$person_traits) == 1) integral$rules$coarse <- integral$rules$medium
  atoms <- c(owners$atoms[persons], owners$atoms[-everyone])
  owner <- sole_owner(atoms * (atoms %in% units), integral$atom_cluster, max(integral$atom_cluster))
  size <- max(0, tabulate(integral$unknown_cluster))
  list(
    persons = persons, integral = integral, owner = owner,
    rule = if (size <= 2) normal_rule(size, c(15, 7)), draws = 0, gaps = 0
  )
}

# One draw in so many is integrated by the finer rule too.
finer_rule_spacing <- 10

advance_part <- function(part, state) {
  integral <- part$integral
  if (length(integral$free)) {
    mode <- find_mode(integral, state)
    part$latest <- laplace(integral, mode)
    if (is.null(part$rule)) {
      part$weights <- (part$weights %||% 0) + pair_weights(integral, mode)
    } else {
      part$latest <- part$latest + log_rule_weights(integral, mode, part$rule)
    }
  } else {
    mode <- list(state = state, log_density = cluster_log_densities(integral, state))
    part$latest <- mode$log_density
  }
  if (part$draws %% finer_rule_spacing == 0) {
    finer <- cluster_log_densities(integral, mode$state, "medium")
    part$gaps <- part$gaps + finer - mode$log_density
  }
  replace(part, "draws", part$draws + 1)
}

# A row for each of `count` units: the `value` that corrects its log-likelihoods, and its
# `variance`. The errors of quadrature and of Laplace's method change slowly with the parameters, so
# all draws share their mean. A correction of each draw would add noise, and so bias, to the ratios.
part_corrections <- function(part, count) {
  sampled <- cbind(value = 0 * part$owner, variance = 0)
  if (!is.null(part$weights)) sampled <- importance_estimate(part$weights)
  sampled[, "value"] <- sampled[, "value"] + part$gaps / ceiling(part$draws / finer_rule_spacing)
  cbind(
    value = owner_sums(sampled[, "value"], part$owner, count),
    variance = owner_sums(sampled[, "variance"], part$owner, count)
  )
}

warn_imprecise <- function(labels, errors, most = 0.3) {
  if (any(errors > most)) {
    warn(
      "The integral over a left-out unit's own effects has a Monte Carlo error above ", most,
      " for ", quoted(labels[errors > most]), ", so their values of `elpd_loo` are uncertain and ",
      "tend to be too low. Raise `draws`, or leave out a smaller `unit`."
    )
  }
}

# The share of log_jacobian() of each unit of a level.
unit_log_jacobians <- function(index, spec) {
  level <- spec$levels[[index]]
  ranges <- response_ranges(level)
  total <- numeric(level$units)
  for (k in which(are_continuous(level$items))) {
    answering <- level$unit[ranges[[k]]]
    total[answering] <- total[answering] - log(level$items[[k]]$standardised[2])
  }
  observed <- spec$variables[variables_of_kind(spec, "observed")]
  observed <- observed[pluck(observed, "level", 1) == index]
  total + sum(vapply(observed, function(x) log(x$metric[["unit"]]), 1))
}
