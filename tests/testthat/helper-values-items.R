# What a fit says of its items and its test, against its twin.

twin_plain_items <- function(twin) {
  items <- Filter(function(item) !isTRUE(item$is_score), twin$items)
  items[!duplicated(vapply(items, `[[`, "", "item"))]
}

# An item's row of item_table() for a trait, at those of the `columns` that have a value.
twin_table_row <- function(table, item, trait, columns) {
  row <- table[table$item == item$item & (table[["trait"]] %||% trait) == trait, ]
  stats::na.omit(unlist(row[grep(columns, names(row))]))
}

compare_item_forms <- function(case) {
  twin <- case$twin
  tables <- lapply(c(slope = "slope", difficulty = "difficulty"), item_table, fit = twin$fit)
  has_several <- any(lengths(lapply(twin$items, `[[`, "traits")) > 1)
  bind_each(twin_plain_items(twin), function(item) {
    item <- twin_item_parameters(item, twin, 1)
    row <- function(form, columns) twin_table_row(tables[[form]], item, item$traits[1], columns)
    own <- do.call(cbind, c(item$slopes[1], item$cuts))
    columns <- "^(a|b|kappa[0-9]|delta[0-9])"
    size <- if (has_several) sqrt(Reduce(`+`, lapply(item$slopes, `^`, 2))) else item$slopes[[1]]
    rbind(
      compared("slope form", row("slope", paste0(columns, "$")), colMeans(own)),
      if (nrow(own) > 1) {
        compared("its SDs", row("slope", paste0(columns, "_sd")), sqrt(column_variances(own)))
      },
      if (item$family != "continuous") {
        compared(
          "difficulty form", row("difficulty", "^(difficulty|mdiff)[0-9]?$"),
          colMeans(own[, -1, drop = FALSE] / size)
        )
      }
    )
  })
}

# Under maximum likelihood the "latent" scale is that of the population, and otherwise that of the
# fitted persons. They also give the moments of traits that share or link their items.
twin_uses_persons <- function(model) {
  !is_sem(model) || model$imputed || has_shared_items(model) || has_waves(model)
}

# Each trait less its `mean`, over the rows of the population's world.
twin_centred_traits <- function(case, traits) {
  world <- case$population$world
  of_persons <- twin_uses_persons(world$model)
  values <- if (of_persons) case$plausible else case$population$state$values
  lapply(stats::setNames(nm = traits), function(trait) {
    x <- rep_len(values[[trait]], length(world$copy))
    mean <- twin_means(world, x, trait == "climate")
    # One copy's mean would take a share of the population's variance with it.
    structure(x - if (of_persons) mean[world$copy] else mean(mean), mean = mean)
  })
}

# For each copy: the variance of the variable behind an item's responses, that of its first trait,
# its mean slope on that trait, and its thresholds less its mean. The variable is the traits' part,
# the testlet, the random terms that vary between the responses, and the link's error.
twin_loading_parts <- function(item, population, traits) {
  world <- population$world
  own <- twin_item_parameters(item, world, 1)
  weights <- world$persons$weight[item$answers$person]
  mean <- function(x) colSums(matrix(x, length(weights), world$copies) * weights) / sum(weights)
  square <- function(x) twin_means(world, x^2, item$of_schools)
  random <- function(owner) twin_random_part(world, population$state, owner, item$column)
  varies <- "(1 | item:region)" %in% item_side_text(world$model, "discrimination")
  stretch <- exp(random("math.discrimination") * varies)
  over_traits <- function(f) Reduce(`+`, Map(f, own$slopes, traits[item$traits]))
  error <- switch(item$family, continuous = own$error, if (item$link == "logit") 1.702^2 else 1)
  variance <- square(over_traits(\(slope, x) slope[world$copy] * x)) * mean(stretch^2) + error +
    mean(random(c("math.effects", "person.effects"))^2)
  cbind(
    variance, square(traits[[item$traits[1]]]), own$slopes[[1]] * mean(stretch),
    do.call(cbind, own$cuts) - over_traits(function(slope, x) slope * attr(x, "mean"))
  )
}

compare_loadings <- function(case) {
  twin <- case$twin
  table <- item_table(twin$fit, "loading")
  traits <- twin_centred_traits(case, names(twin$model$tests))
  of_persons <- twin_uses_persons(twin$model)
  answered <- Filter(function(item) nrow(item$answers) > 0, twin_plain_items(twin))
  bind_each(answered, function(item) {
    result <- against_copies(
      item$item, twin_table_row(table, item, item$traits[1], "^(loading|threshold[0-9]?)$"),
      twin_loading_parts(item, case$population, traits),
      function(x) cbind(x[, 3] * sqrt(x[, 2]), x[, -(1:3), drop = FALSE]) / sqrt(x[, 1]),
      case$population$draws, if (of_persons) 40 else Inf
    )
    if (of_persons) with_second_order(result, twin, 1 + abs(result$right)) else result
  })
}

# The mean of `f(effect)` over a testlet's effect, by the trapezoidal rule.
twin_over_testlet <- function(sd, f) {
  if (all(sd == 0)) {
    return(f(0))
  }
  nodes <- seq(-5.6, 5.6, by = 0.4)
  Reduce(`+`, lapply(nodes, function(at) 0.4 * stats::dnorm(at) * f(at * sd)))
}

twin_testlet_sd <- function(world, item) {
  sqrt(twin_parameter(world, "testlet[story]")) * item$in_testlet
}

twin_first_test <- function(twin) names(twin$model$tests)[1]

# Fisher's information is the mean square of the score of answers that are simulated at one value
# of the trait. A testlet's answers have one score, that of their joint distribution.
twin_information <- function(world, trait, at, others, step) {
  items <- Filter(\(item) trait %in% item$traits && nrow(item$answers) > 0, world$items)
  rows <- length(world$copy)
  testlets <- stats::rnorm(rows)
  sets <- split(items, ifelse(vapply(items, `[[`, TRUE, "in_testlet"), "", names(items)))
  squares <- lapply(sets, function(set) {
    sd <- twin_testlet_sd(world, set[[1]])[world$copy]
    predictor <- function(item, theta, effect) {
      values <- replace(others, trait, theta)[item$traits]
      Reduce(`+`, Map(`*`, item$slopes, values)) + rep_len(effect, rows)[item$person]
    }
    scores <- lapply(set, \(item) twin_random_scores(item, predictor(item, at, testlets * sd)))
    add <- twin_adder(unlist(lapply(set, `[[`, "person")), rows)
    logs <- lapply(at + c(-step, step), function(theta) {
      log(twin_over_testlet(sd, function(effect) {
        exp(add(log(unlist(use.names = FALSE, Map(function(item, score) {
          twin_density(item, predictor(item, theta, effect), score)
        }, set, scores)))))
      }))
    })
    ((logs[[2]] - logs[[1]]) / (2 * step))^2
  })
  Reduce(`+`, squares)
}

compare_information <- function(case, copies = 20) {
  twin <- case$twin
  trait <- twin_first_test(twin)
  table <- plot(twin$fit, "information", trait = trait)$data
  step <- diff(range(table$trait)) / 1e4
  table <- table[round(nrow(table) * c(0.3, 0.5, 0.7)), ]
  world <- twin_world(twin, twin_spaced(twin, copies))
  values <- twin_estimated_state(twin_at_means(twin))$values
  others <- Map(function(x, name) {
    sum(x * twin_weights(twin, twin_is_of_schools(name)))
  }, values, names(values))
  weights <- twin_weights(twin, twin_is_of_schools(trait))
  bind_each(seq_len(nrow(table)), function(k) {
    squares <- matrix(twin_information(world, trait, table$trait[k], others, step), ncol = copies)
    means <- colSums(squares * weights)
    # The copies are few, so they are taken to vary at least as their persons imply.
    variance <- max(stats::var(means), sum(weights^2) * stats::var(c(squares[weights > 0, ])))
    compared(trait, table$estimate[k], mean(means), sqrt(variance / copies))
  })
}

twin_chances_above <- function(item, eta) {
  chances <- twin_chances(item, eta)
  (chances %*% lower.tri(diag(ncol(chances)), TRUE))[, -1, drop = FALSE]
}

compare_curves <- function(case) {
  world <- list(points = rbind(colMeans(case$twin$points)))
  trait <- twin_first_test(case$twin)
  curves <- plot(case$twin$fit, "items", trait = trait, draws = 2)$layers[[1]]$data
  items <- Filter(function(item) identical(item$traits, trait), twin_plain_items(case$twin))
  bind_each(items, function(item) {
    item <- twin_item_parameters(item, world, 1)
    own <- curves[curves$item == item$item, ]
    right <- twin_over_testlet(twin_testlet_sd(world, item), function(effect) {
      eta <- item$slopes[[1]] * own$trait + effect
      if (item$family == "continuous") {
        return(twin_score_moments(item, eta)$mean)
      }
      twin_chances_above(item, eta)[cbind(seq_along(eta), as.integer(own$threshold))]
    })
    # A quadrature over the testlet has about five digits.
    compared(item$item, own$expected, right, 1e-5 * item$in_testlet)
  })
}

# At an item's location the chance to pass a threshold is one half, guessing apart.
compare_locations <- function(case) {
  world <- list(points = rbind(colMeans(case$twin$points)))
  table <- plot(case$twin$fit, "map", trait = twin_first_test(case$twin))$data
  items <- Filter(function(item) item$item %in% table$item, twin_plain_items(case$twin))
  bind_each(items, function(item) {
    item <- replace(twin_item_parameters(item, world, 1), "guess", 0)
    eta <- item$slopes[[1]] * table$location[table$item == item$item]
    chances <- twin_over_testlet(twin_testlet_sd(world, item), function(effect) {
      diag(twin_chances_above(item, eta + effect))
    })
    compared(item$item, chances, rep(0.5, length(eta)), 1e-5 * item$in_testlet)
  })
}

# For a set of one person's `answers` that depend on each other, at each `theta`: the derivative of
# their log likelihood, Fisher's information, and Warm's sum of P' P'' / P over all patterns.
twin_warm_terms <- function(answers, theta, sd, step) {
  first <- answers[[1]]
  if (first$family == "continuous") {
    rest <- first$score - (first$start + first$rise * theta - first$cuts[[1]])
    return(cbind(first$rise * rest, first$rise^2, 0) / first$error)
  }
  patterns <- expand.grid(lapply(answers, function(answer) 0:length(answer$cuts)))
  chances <- lapply(c(-step, 0, step), function(by) {
    twin_over_testlet(sd, function(effect) {
      Reduce(`*`, Map(function(answer, scores) {
        eta <- answer$start + answer$rise * (theta + by) + effect
        twin_chances(answer, eta)[, scores + 1, drop = FALSE]
      }, answers, patterns))
    })
  })
  chance <- pmax(chances[[2]], 1e-9)
  slope <- (chances[[3]] - chances[[1]]) / (2 * step)
  bend <- (chances[[3]] - 2 * chances[[2]] + chances[[1]]) / step^2
  seen <- which(colSums(t(patterns) != vapply(answers, `[[`, 1, "score")) == 0)
  cbind((slope / chance)[, seen], rowSums(slope^2 / chance), rowSums(slope * bend / chance))
}

# One person's answers to the items of a trait, each with the predictor `start + rise * theta`.
twin_answer_lines <- function(world, state, trait, person) {
  items <- Filter(function(item) trait %in% item$traits, world$items)
  unlist(recursive = FALSE, lapply(items, function(item) {
    at <- lapply(0:1, function(theta) {
      state$values[[trait]][] <- theta
      twin_predictor(world, state, item)
    })
    own <- twin_item_parameters(world$twin$items[[item$column]], world, 1)
    lapply(which(item$person == person), function(k) {
      c(own, start = at[[1]][k], rise = at[[2]][k] - at[[1]][k], score = item$score[k])
    })
  }))
}

# The best root of Warm's equation on a `grid`, and its standard error.
twin_warm_estimate <- function(answers, world, grid) {
  is_joint <- vapply(answers, `[[`, TRUE, "in_testlet")
  sets <- split(answers, ifelse(is_joint, 0, seq_along(answers)))
  terms <- function(theta) {
    Reduce(`+`, lapply(sets, function(set) {
      twin_warm_terms(set, theta, twin_testlet_sd(world, set[[1]]), min(diff(grid)) / 100)
    }))
  }
  equation <- function(theta) {
    sums <- terms(theta)
    sums[, 1] + sums[, 3] / (2 * sums[, 2])
  }
  # Far from the items, the chances are lost to rounding.
  information <- terms(grid)[, 2]
  grid <- grid[information > 1e-4 * max(information)]
  values <- equation(grid)
  falls <- which(values[-length(grid)] > 0 & values[-1] <= 0)
  best <- falls[which.max(cumsum(values * c(0, diff(grid)))[falls])]
  root <- stats::uniroot(equation, grid[best + 0:1], tol = min(diff(grid)) / 1e6)$root
  c(root, 1 / sqrt(terms(root)[, 2]))
}

compare_warm <- function(case) {
  twin <- twin_rescaled(case$twin, NULL)
  world <- twin_at_means(twin)
  state <- twin_estimated_state(world)
  reported <- twin_fitted_rows(twin, scores(twin$fit, "wle"))[c("math", "math_sd")]
  eap <- state$values$math
  spread <- sqrt(stats::var(eap) + mean(scores(twin$fit)$math_sd^2, na.rm = TRUE))
  grid <- mean(eap) + spread * sinh(seq(-4, 4, by = 0.05))
  answered <- which(!is.na(reported$math))
  persons <- answered[order(eap[answered])][round(seq(1, length(answered), length.out = 6))]
  right <- vapply(persons, function(person) {
    twin_warm_estimate(twin_answer_lines(world, state, "math", person), world, grid)
  }, numeric(2))
  # The second differences have about four digits.
  result <- compared(
    rep(c("estimate", "error"), each = 6), reported[persons, ], t(right), 1e-4 * right[2, ]
  )
  if (is_sem(twin$model)) result else with_second_order(result, twin, right[2, ])
}

# The trapezoidal rule's error falls faster than the square of that of a grid half as fine.
compare_likelihood <- function(case) {
  twin <- twin_rescaled(case$twin, NULL)
  at <- function(by) twin_school_likelihoods(twin, colMeans(twin$points), seq(-5.6, 5.6, by))
  fine <- at(0.4)
  reported <- logLik(case$twin$fit)
  error <- sum(pmin(abs(fine - at(0.8)), 1)^2) + sum(attr(reported, "error"))
  penalties <- attr(reported, "df") * c(2, log(nrow(twin$persons)))
  rbind(
    compared("logLik", reported, sum(fine), error),
    compared(c("AIC", "BIC"), c(AIC(twin$fit), BIC(twin$fit)), penalties - 2 * c(reported))
  )
}
