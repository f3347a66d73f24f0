# What a fit says of its population, against a large sample from its twin.

# A state of `copies` in which the draws repeat, each row with groups of its own.
twin_population <- function(twin, copies = 400) {
  points <- twin$points[rep_len(seq_len(nrow(twin$points)), copies), , drop = FALSE]
  world <- twin_world(twin, points, has_random_item_side(twin$model), apart = TRUE)
  # An imputed covariate is at its mean, which matters only to its own term.
  world$fixed <- rapply(world$fixed, how = "replace", classes = "numeric", function(x) {
    replace(x, is.na(x), mean(x, na.rm = TRUE))
  })
  list(world = world, state = twin_draw(world), draws = nrow(twin$points))
}

# For each copy, the variance that each grouping factor adds to an outcome, and the residual's.
twin_unexplained <- function(population, outcome) {
  world <- population$world
  state <- population$state
  squares <- function(x) twin_means(world, x^2, twin_is_of_schools(outcome))
  own <- which(vapply(world$sources, function(source) outcome %in% source$owners, TRUE))
  parts <- lapply(own, function(k) {
    squares(twin_added(world$sources[[k]], state$effects[[k]], outcome, state$values))
  })
  names(parts) <- vapply(world$sources[own], `[[`, "", "factor")
  do.call(cbind, c(parts, list(Residual = squares(state$residuals[[outcome]]))))
}

twin_shares <- function(parts) (parts / rowSums(parts))[, -ncol(parts), drop = FALSE]

# Under MCMC the scale is that of the fitted persons' traits, which the scores' moments describe.
compare_scale <- function(case) {
  twin <- twin_rescaled(case$twin, "latent", 500, 100)
  traits <- setdiff(twin_traits(twin), c(twin_mean_name, if (has_waves(twin$model)) "read"))
  if (is_sem(twin$model)) {
    population <- twin_population(twin)
    return(bind_each(traits, function(trait) {
      x <- population$state$values[[trait]] - 500
      parts <- sapply(list(x, x^2), twin_means, world = population$world, twin_is_of_schools(trait))
      against_copies(trait, c(500, 100), parts, \(x) cbind(500 + x[, 1], sqrt(x[, 2])), 1)
    }))
  }
  scores <- twin_fitted_rows(twin, scores(twin$fit))
  bind_each(traits, function(trait) {
    weights <- twin_weights(twin, twin_is_of_schools(trait))
    variance <- sum(weights * ((scores[[trait]] - 500)^2 + scores[[paste0(trait, "_sd")]]^2))
    # Variances with the divisors n and n - 1 are both right.
    slack <- 100 * sum(weights^2) / 5
    compared(trait, c(500, 100), c(sum(weights * scores[[trait]]), sqrt(variance)), c(0, slack))
  })
}

# Every scale gives the same answers from the same noise, for the same person in the same group.
compare_scalings <- function(case) {
  predictors <- function(twin) {
    world <- twin_world(twin, utils::head(twin$points, 3))
    state <- withr::with_seed(1, twin_draw(world))
    items <- Filter(function(item) !isTRUE(item$is_score), world$items)
    c(state$values$y, unlist(lapply(items, function(item) {
      twin_score_moments(item, twin_predictor(world, state, item))$mean
    })))
  }
  right <- predictors(case$twin)
  scales <- list(linked = list(intercept = 500, slope = 100))
  if (!has_anchors(case$twin$model)) {
    scales <- c(scales, latent = list(list("latent", 500, 100)), items = "items", first = "first")
  }
  bind_each(names(scales), function(name) {
    compared(name, predictors(do.call(twin_rescaled, c(list(case$twin), scales[[name]]))), right)
  })
}

compare_link <- function(case) {
  fit <- set_scale(case$twin$fit, NULL)
  traits <- twin_heading(twin_traits(case$twin))
  reported <- scores(set_scale(fit, intercept = 500, slope = 100))
  rbind(
    compared("scores", reported[traits], 500 + 100 * as.matrix(scores(fit)[traits])),
    compared(
      "SDs", reported[paste0(traits, "_sd")], 100 * as.matrix(scores(fit)[paste0(traits, "_sd")])
    )
  )
}

compare_icc <- function(case) {
  table <- icc(case$twin$fit)
  outcomes <- table$of %||% rep(case$twin$outcomes, nrow(table))
  bind_each(intersect(case$twin$outcomes, outcomes), function(outcome) {
    parts <- twin_unexplained(case$population, outcome)
    own <- table[outcomes == outcome, ]
    reported <- own$estimate[match(utils::head(colnames(parts), -1), own$group)]
    against_copies(outcome, reported, parts, twin_shares, case$population$draws)
  })
}

# The share of a factor of `effects` in the unexplained variance of a response's predictor.
compare_response_icc <- function(case) {
  world <- case$population$world
  state <- case$population$state
  place <- which(vapply(world$sources, function(source) "math.effects" %in% source$owners, TRUE))
  source <- world$sources[[place]]
  unexplained <- state$residuals$math + twin_random_part(world, state, "math")
  sums <- Reduce(`+`, lapply(world$items[names(source$uses)], function(item) {
    added <- twin_added(source, state$effects[[place]], "math.effects", list(), item$column)
    squares <- cbind(added, item$slopes$math * unexplained[item$person])^2 * item$frame$weight
    # A continuous item counts in units of its own SD.
    if (item$family == "continuous") squares <- squares / stats::var(item$answers$score)
    if (length(added)) rowsum(squares, world$copy[item$person]) else 0
  }))
  table <- icc(case$twin$fit)
  reported <- table$estimate[table$of == "math.effects"]
  against_copies("effects", reported, sums, twin_shares, case$population$draws)
}

# The variance of each copy's `x` between the groups of each factor in turn, and what is left.
twin_split_variance <- function(x, world, factors, of_schools) {
  weights <- twin_weights(world, of_schools)
  x <- matrix(x, length(weights), world$copies)
  x <- sweep(x, 2, colSums(x * weights))
  parts <- list()
  groups <- lapply(world$persons[factors], function(labels) match(labels, unique(labels)))
  for (factor in factors[order(vapply(groups, max, 1))]) {
    group <- groups[[factor]]
    between <- (rowsum(x * weights, group) / c(rowsum(weights, group)))[group, ]
    parts[[factor]] <- colSums(between^2 * weights)
    x <- x - between
  }
  do.call(cbind, c(parts[factors], list(Residual = colSums(x^2 * weights))))
}

# The traits among the predictors are the fitted persons' plausible values, a set for each copy.
compare_explained <- function(case) {
  world <- case$population$world
  table <- explained_variance(case$twin$fit)
  bind_each(world$outcomes, function(outcome) {
    terms <- world$fixed[[outcome]]
    if (outcome == "math") terms[[sprintf("gamma[math~%s]", twin_mean_name)]] <- NULL
    has_traits <- length(unlist(lapply(terms, `[[`, "latent"))) > 0
    values <- if (has_traits) lapply(case$plausible, rep_len, length(world$copy))
    rest <- twin_unexplained(case$population, outcome)
    factors <- utils::head(colnames(rest), -1)
    explained <- twin_split_variance(
      twin_sum(terms, values), world, factors, twin_is_of_schools(outcome)
    )
    own <- table[table$outcome == twin_heading(outcome), ]
    shares <- function(parts) {
      explained <- parts[, seq_len(ncol(rest)), drop = FALSE]
      both <- explained + parts[, -seq_len(ncol(rest)), drop = FALSE]
      cbind(explained / both, rowSums(explained) / rowSums(both))
    }
    against_copies(
      outcome, own$estimate[match(c(colnames(rest), "Total"), own$level)],
      cbind(explained, rest), shares, case$population$draws, if (has_traits) 40 else Inf
    )
  })
}

compare_parameters <- function(case) {
  twin <- case$twin
  table <- tidy(twin$fit, conf.level = 0.8)
  draws <- twin$points[, table$term]
  ends <- t(apply(draws, 2, stats::quantile, c(0.1, 0.9)))
  fixed <- draws[, table$effect == "fixed", drop = FALSE]
  rbind(
    compared("estimate", table$estimate, colMeans(draws)),
    compared("summary", summary(twin$fit)$parameters$estimate, colMeans(draws)),
    compared("std.error", table$std.error, sqrt(column_variances(draws))),
    compared("interval", table[c("conf.low", "conf.high")], ends),
    compared("confint", confint(twin$fit, table$term, 0.8), ends),
    compared("fixef", fixef(twin$fit), colMeans(fixed)),
    compared("vcov", vcov(twin$fit), stats::cov(fixed)),
    compared("nobs", nobs(twin$fit), nrow(twin$persons))
  )
}

compare_variances <- function(case) {
  twin <- case$twin
  means <- colMeans(twin$points)
  of_outcomes <- function(x) sort(x[!grepl(".difficulty", names(x) %||% "", fixed = TRUE)])
  residual <- of_outcomes(means[startsWith(names(means), "sigma2[")])
  variances <- VarCorr(twin$fit)
  rbind(
    compared("sigma", of_outcomes(sigma(twin$fit)), sqrt(residual)),
    bind_each(twin$sources, function(table) {
      own <- rbind(all = diag(variances[[table$factor[1]]]))
      reported <- twin_group_table(own, list(effects = table$effect, labels = "all"))
      names <- sprintf("T[%s,%s,%s]", table$factor[1], table$effect, table$effect)
      compared(table$factor[1], reported, means[names])
    })
  )
}

# Means over the persons, for each data set: of the items' scores, their squares and their products
# with the trait, with a covariate and with the next item; and of the outcomes' likewise.
twin_data_summaries <- function(twin, scores, values) {
  count <- nrow(twin$persons)
  by_person <- Map(function(item, score) {
    score <- matrix(score, nrow(item$answers))
    score[match(seq_len(count), item$answers$person), , drop = FALSE]
  }, twin$items[names(scores)], scores)
  all <- c(by_person, lapply(values, matrix, count))
  school <- match(twin$persons$school, unique(twin$persons$school))
  summaries <- Map(function(x, following) {
    products <- list(x, x^2, x * following, x * twin$persons$boy, x * twin$persons$z)
    of_schools <- colMeans((rowsum(x, school, na.rm = TRUE) / tabulate(school))^2)
    cbind(do.call(cbind, lapply(products, colMeans, na.rm = TRUE)), of_schools)
  }, all, c(all[-1], all[1]))
  `colnames<-`(do.call(cbind, summaries), rep(names(all), each = 6))
}

compare_simulated <- function(case, count = 100) {
  twin <- case$twin
  sets <- simulate(twin$fit, count, seed = 1)
  items <- Filter(function(item) nrow(item$answers) > 0 && !isTRUE(item$is_score), twin$items)
  rows <- match(twin$persons$pupil, twin_pupils(twin$model$data))
  scores <- lapply(items, function(item) {
    unlist(lapply(sets, function(set) {
      twin_score((set[[item$column]] %||% set$answer)[item$answers$row], item)
    }))
  })
  values <- lapply(stats::setNames(nm = twin$outcomes), function(outcome) {
    unlist(lapply(sets, function(set) {
      traits <- twin_fitted_rows(twin, attr(set, "traits"))
      if (outcome == "y") set$y[rows] else traits[[twin_heading(outcome)]]
    }))
  })
  reported <- twin_data_summaries(twin, scores, values)
  world <- twin_world(twin, twin_spaced(twin, count))
  state <- twin_draw(world)
  scores <- lapply(world$items[names(items)], function(item) {
    twin_random_scores(item, twin_predictor(world, state, item))
  })
  right <- twin_data_summaries(twin, scores, state$values)
  error <- sqrt(mean_errors(reported)^2 + mean_errors(right)^2)
  compared(colnames(right), colMeans(reported), colMeans(right), error)
}

compare_fitted <- function(case) {
  world <- twin_at_means(case$twin)
  state <- twin_estimated_state(world)
  fitted <- cbind(fitted(world$fit))
  augmented <- augment(world$fit)
  bind_each(setdiff(world$outcomes, twin_mean_name), function(outcome) {
    right <- twin_regression(world, state, outcome) + numeric(nrow(fitted))
    column <- function(stem) augmented[[if (ncol(fitted) > 1) paste0(stem, "_", outcome) else stem]]
    value <- if (outcome == "y") world$persons$y else state$values[[outcome]]
    reported <- cbind(fitted[, if (ncol(fitted) > 1) outcome else 1], column(".fitted"))
    # The twin does not know the imputed values.
    known <- !is.na(right)
    rbind(
      compared(outcome, reported[known, ], rep(right[known], 2)),
      compared(paste(outcome, "residual"), column(".resid")[known], (value - right)[known])
    )
  })
}

compare_r2 <- function(case) {
  twin <- case$twin
  outcome <- all.vars(twin$model$formulas[[1]][[2]])[1]
  value <- c(twin_fitted_rows(twin, scores(twin$fit)), twin$persons)[[outcome]]
  fitted <- cbind(fitted(twin$fit))
  rest <- value - fitted[, if (ncol(fitted) > 1) outcome else 1]
  weights <- twin_weights(twin)
  total <- sum(weights * (value - sum(weights * value))^2)
  reported <- insight::get_weights(twin$fit, null_as_ones = TRUE)
  rbind(
    compared("r2", performance::r2(twin$fit), 1 - sum(weights * rest^2) / total, 1e-12),
    compared("residuals", insight::get_residuals(twin$fit), rest),
    compared("weights", reported / sum(reported), weights)
  )
}

# Shuffled rows get their own persons' values. Without ids they may be refused instead.
compare_shuffled <- function(case) {
  fit <- case$twin$fit
  model <- case$twin$model
  trait <- twin_traits(case$twin)[1]
  data <- cbind(model$data, mark = twin_pupils(model$data))
  shuffled <- `rownames<-`(data[sample(nrow(data)), ], NULL)
  own_values <- function(what, values, right) {
    bind_each(list(data, shuffled), function(table) {
      may_refuse <- !length(model$long) && !identical(table, data)
      found <- tryCatch(values(table), mlirt_error = function(error) if (!may_refuse) stop(error))
      if (length(found)) compared(what, found[[2]], right[found[[1]]])
    })
  }
  column <- paste0(twin_heading(trait), "_pv1")
  rbind(
    own_values("augment", right = scores(fit)[[twin_heading(trait)]], function(table) {
      result <- augment(fit, table)
      list(result$mark, result[[".score"]] %||% result[[paste0(".score_", twin_heading(trait))]])
    }),
    own_values("plausible", right = plausible_values(fit, 1)[[column]], function(table) {
      if (length(model$long)) table <- table[!duplicated(table$mark), ]
      plausible_values(fit, 1, table)[c("mark", column)]
    })
  )
}

# The first outcome at given covariates, averaged over `f` as the population has it.
compare_marginal_means <- function(case) {
  twin <- case$twin
  outcome <- all.vars(twin$model$formulas[[1]][[2]])[1]
  predictors <- all.vars(twin$model$formulas[[1]][[3]])
  person <- twin$persons[!is.na(twin$persons$x), ][1, ]
  values <- twin_estimated_state(twin_at_means(twin))$values
  at <- c(person[c("x", "w", "base")], lapply(values, `[`, 1))
  at <- at[intersect(names(at), predictors)]
  held <- setdiff(names(person), c("f", "f1", "f2", "weight"))
  twin$persons[held] <- person[held]
  world <- twin_world(twin, with_items = FALSE)
  right <- twin_means(world, twin_sum(world$fixed[[outcome]], at) + world$offset * (outcome == "y"))
  means <- emmeans::emmeans(twin$fit, ~1, at = at, weights = "proportional")
  compared(outcome, summary(means)$emmean, stats::median(right), 1e-9 * max(abs(unlist(
    lapply(world$fixed[[outcome]], twin_term_values, at)
  ))))
}

# A rotation changes neither the items' common covariances nor the covariates' effects on them.
compare_rotation <- function(case) {
  twin <- case$twin
  rotated <- rotate_traits(twin$fit, "promax")
  point <- twin$points[1, ]
  named <- function(names) replace(unname(point[names]), !names %in% names(point), 0)
  traits <- c("math", "read")
  items <- rownames(rotated$loadings)
  slopes <- matrix(named(outer(items, traits, sprintf, fmt = "a[%s,%s]")), ncol = 2)
  terms <- twin_name(sub("(Intercept)", "1", rownames(rotated$fixed), fixed = TRUE))
  fixed <- matrix(named(outer(terms, traits, \(x, y) sprintf("gamma[%s~%s]", y, x))), ncol = 2)
  variances <- named(sprintf("sigma2[%s]", traits)) + named(sprintf("sigma2[%s,1]", traits))
  result <- rbind(
    compared(
      "covariances", rotated$loadings %*% rotated$correlations %*% t(rotated$loadings),
      slopes %*% (variances * t(slopes))
    ),
    compared("effects", rotated$fixed %*% t(rotated$loadings), fixed %*% t(slopes)),
    compared(
      "scores", as.matrix(rotated$scores) %*% t(rotated$loadings),
      as.matrix(scores(twin$fit)[traits]) %*% t(slopes)
    )
  )
  # The result is a mean over points a twentieth of a standard error from the estimates.
  replace(result, "error", list(stats::ave(abs(result$right), result$what) / 20^2))
}
