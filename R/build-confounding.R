# Refuses terms that the data cannot tell apart, by name and before any sampling.
#
# Fixed effects are confounded when their columns are linearly dependent. Variances are when the
# matrices Z Z' that they multiply are; each such matrix V is stood in for by R' V R, for a few
# arbitrary columns R.

refuse_confounded <- function(columns, labels, advice = "Leave one of them out.") {
  found <- dependent_column(columns, 1e-8)
  if (length(found)) {
    others <- setdiff(labels[found[-1]], labels[found[1]])
    abort(
      "The model is not identified: ", labels[found[1]], " cannot be told apart from ",
      listing(if (length(others)) others else "itself in other groups", 4), ". ", advice
    )
  }
}

# Stops if the variances of the `components` are confounded. Each is one source of random variation.
# It has a function that multiplies `probe` by one of its columns and sums by group, the `class` of
# each group, the `entries` of its covariance matrix, and a label for each class and entry.
check_variances <- function(components, rows) {
  labels <- unlist(lapply(components, `[[`, "labels"))
  width <- ceiling(sqrt(2 * length(labels))) + 2
  probe <- with_fixed_seed(1, matrix(stats::runif(rows * width) - 0.5, rows))
  signatures <- lapply(components, function(component) {
    sums <- lapply(seq_len(max(component$entries)), component$sums, probe)
    lapply(split(seq_along(component$class), component$class), function(groups) {
      apply(component$entries, 1, function(entry) {
        parts <- lapply(sums[entry], function(x) x[groups, , drop = FALSE])
        product <- crossprod(parts[[1]], parts[[2]])
        (product + t(product))[upper.tri(product, diag = TRUE)]
      })
    })
  })
  signatures <- matrix(unlist(signatures), ncol = length(labels))
  # A covariance of effects that no group has together is left to its prior.
  seen <- colSums(signatures^2) > 0
  refuse_confounded(signatures[, seen, drop = FALSE], labels[seen])
}

sums_by_group <- function(values, group, groups) {
  sums <- matrix(0, groups + 1, ncol(values))
  sums[sort(unique(group)) + 1, ] <- rowsum(values, group)
  sums[-1, , drop = FALSE]
}

effect_label <- function(names, factor) {
  paste0("`", term_labels(names), "` by `", factor, "`")
}

# The components of an equation: its residuals and its grouping factors. Each row of the probe
# belongs to one of the equation's `units`, and is multiplied by its entry of `weights`. Traits
# among the predictors are given arbitrary values.
equation_components <- function(equation, units, weights = 1, of = "") {
  residual <- list(
    sums = function(k, probe) sums_by_group(weights * probe, units, length(equation$class)),
    class = equation$class, entries = cbind(1, 1),
    labels = rep(paste0("the residual variance", of), max(equation$class))
  )
  c(list(residual), lapply(equation$factors, function(factor) {
    entries <- block_entries(rep(seq_along(factor$blocks), factor$blocks))
    names <- if (is.null(factor$class_multipliers)) factor$names[entries[, 2]] else factor$names
    list(
      sums = function(k, probe) {
        column <- factor$columns[, k]
        for (trait in factor$latent[[k]]) column <- column * with_fixed_seed(
          1 + trait, stats::rnorm(length(column))
        )
        sums_by_group(weights * column[units] * probe, factor$group[units], length(factor$class))
      },
      class = factor$class, entries = entries, labels = paste0(effect_label(names, factor$name), of)
    )
  }))
}

check_equation_variances <- function(equation) {
  columns <- sum(vapply(equation$factors, function(factor) length(factor$names), 1))
  if (columns > 1) {
    units <- seq_along(equation$class)
    check_variances(equation_components(equation, units), length(units))
  }
}

check_item_side <- function(spec, index) {
  level <- spec$levels[[index]]
  sides <- Filter(function(side) side$level == index, spec$sides)
  traits <- sort(unique(unlist(lapply(level$items, `[[`, "traits"))))
  slopes <- generic_values(vapply(traits, function(trait) {
    vapply(level$items, function(item) c(item$fixed[which(item$traits == trait)], 0)[1], 1)
  }, numeric(length(level$items))))
  seen <- lapply(seq_along(traits), function(k) {
    list(
      variable = spec$variables[[traits[k]]],
      equation = spec$equations[[equation_index(spec, traits[k])]],
      units = units_of_variable(spec, index, traits[k])[level$unit],
      weights = matrix(slopes, ncol = length(traits))[item_of_response(level), k]
    )
  })
  is_fixed <- pluck(sides, "kind", "") == "gamma"
  if (any(is_fixed)) check_fixed_sides(sides[is_fixed], level, seen, explained_items(spec, index))
  if (!all(is_fixed)) check_random_sides(sides[!is_fixed], level, seen)
}

check_fixed_sides <- function(sides, level, traits, explained) {
  free <- setdiff(which(vapply(level$items, has_free_difficulty, TRUE)), explained)
  columns <- lapply(response_ranges(level)[free], function(rows) {
    list(rows = rows, values = rep(1, length(rows)))
  })
  labels <- rep("the items' difficulties", length(free))
  for (trait in traits) {
    fixed <- trait$equation$fixed
    design <- cbind(1, fixed$columns)
    names <- utils::tail(c("1", fixed$names), ncol(design))
    rows <- which(trait$weights != 0)
    for (k in which(c(trait$variable$free_intercept, lengths(fixed$latent) == 0))) {
      columns <- c(
        columns,
        list(list(rows = rows, values = trait$weights[rows] * design[trait$units[rows], k]))
      )
      labels <- c(
        labels,
        paste0("`", term_labels(names[k]), "` in the formula of `", trait$variable$name, "`")
      )
    }
  }
  products <- function() column_products(columns, length(level$unit))
  # The traits and items may be confounded without these terms, and rest on their priors. Only what
  # the terms add to that is an error.
  if (length(columns)) {
    decomposition <- qr(stats::cov2cor(products()), tol = 1e-10)
    kept <- sort(decomposition$pivot[seq_len(decomposition$rank)])
    columns <- columns[kept]
    labels <- labels[kept]
  }
  for (side in sides) {
    columns <- c(columns, Map(function(term, position) {
      slice <- level$terms[[term]]$slices[[1]]
      rows <- which(slice$coefficient == position)
      list(rows = rows, values = slice$value[rows])
    }, side$term, side$position))
    labels <- c(labels, paste0("`", term_labels(side$names), "` in `", side$owner, "`"))
  }
  gram <- products()
  size <- sqrt(diag(gram))
  if (any(size < 1e-8)) {
    abort(
      "The model is not identified: ", labels[size < 1e-8][1], " cannot be told apart from the ",
      "items' difficulties. A covariate of the items alone belongs in `difficulty`."
    )
  }
  refuse_confounded(
    gram / outer(size, size), labels,
    "Leave one of them out, or leave some items without the effect; see ?items."
  )
}

check_random_sides <- function(sides, level, traits) {
  item <- item_of_response(level)
  by_item <- function(label, sums, groups) {
    list(sums = sums, class = rep(1L, groups), entries = cbind(1, 1), labels = label)
  }
  components <- list(by_item("the responses' own error", function(k, probe) probe, length(item)))
  if (any(vapply(level$items, has_free_difficulty, TRUE))) {
    for (side in sides) check_beyond_items(side, level, item)
  }
  components <- c(components, unlist(recursive = FALSE, lapply(traits, function(trait) {
    of <- paste0(" of `", trait$variable$name, "`")
    equation_components(trait$equation, trait$units, trait$weights, of)
  })))
  for (side in sides) {
    components <- c(components, lapply(unique(side$term), side_component, side, level))
  }
  check_variances(components, length(item))
}

# Random effects that are the same for all responses to an item are just other difficulties.
check_beyond_items <- function(side, level, item) {
  slices <- unlist(lapply(level$terms[unique(side$term)], `[[`, "slices"), recursive = FALSE)
  same <- vapply(slices, function(slice) {
    is_constant_within(slice$coefficient, item) && is_constant_within(slice$value, item)
  }, TRUE)
  if (any(same) && side$argument == "effects" && !isTRUE(side$of_difficulty)) {
    abort(
      "The model is not identified: the effects of `", side$name, "` in `", side$owner, "` cannot ",
      "be told apart from the items' difficulties. Put that term in `difficulty`."
    )
  }
}

side_component <- function(index, side, level) {
  term <- level$terms[[index]]
  names <- side$names[side$term == index]
  entries <- block_entries(rep(1, term$width))
  list(
    sums = function(k, probe) {
      Reduce(`+`, lapply(term$slices, function(slice) {
        is_of_column <- slice$coefficient > 0 & (slice$coefficient - 1) %% term$width == k - 1
        unit <- (slice$coefficient[is_of_column] - 1) %/% term$width + 1
        sums_by_group(
          slice$value[is_of_column] * probe[is_of_column, , drop = FALSE], unit, term$units
        )
      }))
    },
    class = term$class, entries = entries,
    labels = if (side$kind == "testlet") {
      paste0("the testlet `", names, "`")
    } else {
      names <- if (side$correlated) names[entries[, 2]] else names
      paste0(effect_label(names, side$name), " in `", side$owner, "`")
    }
  )
}
