# Posterior means and SDs of the traits and the random effects, from the chains' running sums.

# `sums` has, for each chain, the sums and the sums of squares; `signs` turn each chain's values.
pooled_moments <- function(fit, sums, signs) {
  count <- (sweep_count(fit) - fit$settings$warmup) * length(sums)
  mean <- Reduce(`+`, Map(function(own, sign) own[, 1] * sign, sums, signs)) / count
  squares <- Reduce(`+`, lapply(sums, function(own) own[, 2]))
  list(
    mean = mean, sd = sqrt(pmax(squares - count * mean^2, 0) / (if (count > 1) count - 1 else NA))
  )
}

# Returns a function that hands out the sums of the next `count` values of each chain.
sums_reader <- function(fit, field, scale = NULL) {
  traits <- fit$spec$variables[variables_of_kind(fit$spec, "latent")]
  kept <- if (is.null(scale)) 1 else 3 + any(lengths(lapply(traits, `[[`, "metric")) > 0)
  wanted <- if (is.null(scale) || scaling_index(scale) > kept) 1 else scaling_index(scale)
  chains <- lapply(fit$snapshots, function(chain) reader(chain[[field]]))
  function(count) {
    lapply(chains, function(take) {
      matrix(take(2 * kept * count), count)[, 2 * wanted - 1:0, drop = FALSE]
    })
  }
}

# By trait, for each unit of its level.
trait_moments <- function(fit, scale = fit$scale) {
  take <- sums_reader(fit, "trait_moments", scale)
  signs <- chain_signs(fit, scale)
  target <- scale_targets(fit$spec, scale)
  lapply(variables_of_kind(fit$spec, "latent"), function(trait) {
    units <- fit$spec$levels[[fit$spec$variables[[trait]]$level]]$units
    moments <- pooled_moments(fit, take(units), signs[, trait])
    list(
      mean = target$mean[trait] + target$sd[trait] * moments$mean,
      sd = target$sd[trait] * moments$sd
    )
  })
}

# By equation and factor: matrices with a row per group and a column per effect of the engine.
factor_moments <- function(fit, scale = fit$scale) {
  take <- sums_reader(fit, "group_moments", scale)
  signs <- chain_signs(fit, scale)
  target <- scale_targets(fit$spec, scale)
  lapply(fit$spec$equations, function(equation) {
    lapply(equation$factors, function(factor) {
      groups <- length(factor$class)
      effects <- effect_layout(factor, length(equation$outcomes))
      # How each effect changes when every variable is multiplied by its entry of `by`.
      factors <- function(by) {
        of_columns <- vapply(factor$latent, function(set) prod(by[set]), 1)
        rep(by[equation$outcomes[effects$outcome]] / of_columns[effects$column], each = groups)
      }
      sums <- take(groups * length(effects$column))
      moments <- pooled_moments(fit, sums, apply(signs, 1, factors, simplify = FALSE))
      moments <- lapply(moments, function(x) matrix(x * factors(target$sd), groups))
      for (margin in Filter(function(margin) target$mean[margin[1]] != 0, factor$margins)) {
        to <- effects$column == margin[3]
        moments$mean[, to] <- moments$mean[, to] -
          target$mean[margin[1]] * moments$mean[, effects$column == margin[2]]
        # That SD would need the two effects' covariance, which is not kept.
        moments$sd[, to] <- NA
      }
      moments
    })
  })
}

# By level and term, on the working scale.
term_moments <- function(fit) {
  take <- sums_reader(fit, "term_moments")
  lapply(fit$spec$levels, function(level) {
    lapply(level$terms, function(term) pooled_moments(fit, take(term$units * term$width), 1))
  })
}

# Every set of random effects: its `name`, its groups' `labels` and the order in which they are
# `shown`, its `terms`, and matrices of their `mean` and `sd`.
group_effects <- function(fit) {
  spec <- fit$spec
  shown <- shown_equations(spec)
  of_equations <- Map(function(equation, moments) {
    c(
      Map(
        factor_effects, equation$factors, moments, MoreArgs = list(equation = equation, spec = spec)
      ),
      if (!is.null(equation$explains)) list(item_effects(fit, equation))
    )
  }, spec$equations[shown], factor_moments(fit)[shown])
  random <- Filter(function(side) side$kind != "gamma", spec$sides)
  c(unlist(of_equations, recursive = FALSE), lapply(random, side_effects, term_moments(fit), spec))
}

factor_effects <- function(factor, moments, equation, spec) {
  effects <- reported_effects(factor, length(equation$outcomes))
  if (!is.null(factor$class_units)) {
    units <- ifelse(outer(factor$class, effects$column, `==`), factor$class_units[factor$class], NA)
    moments <- lapply(moments, function(x) x[, effects$outcome, drop = FALSE] * units)
  }
  owners <- variable_names(spec)[equation$outcomes[effects$outcome]]
  terms <- effect_labels(spec, owners, factor$names[effects$column])
  c(factor[c("name", "labels", "shown")], moments, list(terms = terms))
}

side_effects <- function(side, moments, spec) {
  groups <- length(side$labels)
  as_matrix <- function(field) {
    vapply(seq_along(side$names), function(k) {
      moments[[side$level]][[side$term[k]]][[field]][side_positions(side, spec, k)] * side$units[k]
    }, numeric(groups))
  }
  c(side[c("name", "labels", "shown")], list(
    mean = as_matrix("mean"), sd = as_matrix("sd"),
    terms = if (side$kind == "testlet") side$names else effect_labels(spec, side$owner, side$names)
  ))
}

# The residuals of a regression of the difficulties. Beside other random terms they need whole
# states, of which there are fewer.
item_effects <- function(fit, equation) {
  spec <- fit$spec
  index <- equation_index(spec, equation$outcomes)
  residuals <- if (length(equation$factors) || is_ml(fit)) {
    do.call(rbind, for_states(fit, 400, function(state) c(equation_residuals(spec, index, state))))
  } else {
    items <- all_items(spec)
    draws <- working_draws(fit, "items")
    before <- cumsum(c(0, lengths(lapply(items, `[[`, "fixed"))))
    own <- among_all_items(spec, equation$explains$level, equation$explains$items)
    difficulties <- do.call(cbind, lapply(own, function(k) {
      rowMeans(draws[, before[k] + threshold_positions(items[[k]]), drop = FALSE])
    }))
    difficulties - equation_draws(fit)[[index]]$coefficients[[1]] %*% t(
      cbind(1, equation$fixed$columns)
    )
  }
  c(spec$levels[[equation$level]][c("name", "labels", "shown")], list(
    mean = matrix(colMeans(residuals)), sd = matrix(column_sds(residuals)),
    terms = effect_labels(spec, variable_names(spec)[equation$outcomes], "1")
  ))
}
