# A twin's world is a stack of copies of the fitted persons, each copy with one row of parameters.
# Its state has the `values` of the outcomes, and standard normal `noise` for the random effects.

# The first of the `names` that is a parameter, for each copy; zero if none is.
twin_parameter <- function(world, names) {
  found <- intersect(names, colnames(world$points))
  if (length(found)) unname(world$points[, found[1]]) else numeric(nrow(world$points))
}

# The lower Cholesky factor of a matrix whose `entry(i, j)` is a vector.
twin_root <- function(size, entry) {
  root <- matrix(list(0), size, size)
  for (i in seq_len(size)) {
    for (j in seq_len(i)) {
      rest <- entry(i, j)
      for (k in seq_len(j - 1)) rest <- rest - root[[i, k]] * root[[j, k]]
      root[[i, j]] <- if (i == j) sqrt(pmax(rest, 1e-300)) else rest / root[[j, j]]
    }
  }
  root
}

# A term is a product of `observed` columns of the `frame` and of `latent` variables.
twin_term <- function(term, frame) {
  if (startsWith(term, "group_mean(") && term != twin_mean_name) {
    inner <- twin_term(sub("^group_mean\\((.*)_ school\\)$", "\\1", term), frame)
    return(list(observed = stats::ave(inner$observed, frame$school)))
  }
  parts <- strsplit(term, ":", fixed = TRUE)[[1]]
  is_latent <- parts %in% c(
    "math", "read", "iq", "memory", "climate", twin_mean_name, twin_centred_name
  )
  columns <- lapply(parts[!is_latent], function(part) {
    if (part %in% names(frame)) {
      return(frame[[part]])
    }
    # R names the dummies of `item` and of `I(item == ...)` by pasting a level to them.
    if (startsWith(part, "item")) {
      return(frame$item == substring(part, 5))
    }
    marked <- eval(str2lang(gsub("_", ",", sub("(TRUE|FALSE)$", "", part))), frame)
    as.vector(marked) != endsWith(part, "FALSE")
  })
  list(observed = Reduce(`*`, columns, rep(1, nrow(frame))), latent = parts[is_latent])
}

twin_term_values <- function(term, values) {
  if (twin_centred_name %in% term$latent) {
    values[[twin_centred_name]] <- values$math - values[[twin_mean_name]]
  }
  Reduce(`*`, values[term$latent], term$observed)
}

# The fixed terms of an `owner` such as "math" or "math.effects", times their coefficients.
twin_fixed_terms <- function(world, owner, frame) {
  own <- Filter(function(index) index[1] == owner, world$gammas)
  Map(function(name, index) {
    term <- twin_term(index[2], frame)
    # Beside its group mean, a trait is predicted by what varies within the groups.
    if (owner == "math" && has_mean(world$model) && !index[2] %in% c("1", twin_mean_name)) {
      term$observed <- term$observed - stats::ave(term$observed, frame$school) + mean(term$observed)
    }
    term$observed <- c(outer(term$observed, twin_parameter(world, name)))
    term
  }, names(own), own)
}

twin_sum <- function(terms, values = list()) {
  Reduce(`+`, lapply(terms, twin_term_values, values), 0)
}

# Numbers the groups of all copies.
twin_groups <- function(world, labels, all = unique(labels)) {
  c(outer(match(labels, all), length(all) * (seq_len(world$copies) - 1), `+`))
}

twin_labels <- function(frame, factor, world) {
  if (world$apart) {
    return(seq_len(nrow(frame)))
  }
  do.call(paste, c(lapply(frame[strsplit(factor, ":")[[1]]], twin_label), sep = ":"))
}

# A set of random effects, with the `root` of each group's covariance matrix.
twin_source <- function(table, world) {
  factor <- table$factor[1]
  of_items <- grepl(".", table$owner[1], fixed = TRUE)
  frames <- if (of_items) lapply(world$items, `[[`, "frame") else list(world$persons)
  if (of_items) frames <- frames[vapply(world$items, function(item) item$traits[1] == "math", TRUE)]
  labels <- unique(unlist(lapply(frames, twin_labels, factor, world)))
  root <- twin_root(nrow(table), function(i, j) {
    names <- sprintf("T[%s,%s,%s]", factor, table$effect[c(i, j)], table$effect[c(j, i)])
    rep(twin_parameter(world, names), each = length(labels))
  })
  list(
    factor = factor, effects = table$effect, owners = table$owner, labels = labels, root = root,
    of_items = of_items, units = length(labels) * world$copies,
    uses = lapply(frames, function(frame) {
      list(
        group = twin_groups(world, twin_labels(frame, factor, world), labels),
        terms = lapply(table$term, twin_term, frame)
      )
    })
  )
}

# One effect for each person, on which some items load: a testlet, or the error of two true scores.
twin_person_source <- function(world, factor, sd, loadings) {
  count <- nrow(world$persons)
  list(
    factor = factor, effects = factor, owners = "person.effects", of_items = TRUE,
    labels = world$persons$pupil, units = count * world$copies,
    root = matrix(list(rep(sd, each = count))),
    uses = Map(function(item, loading) {
      list(group = item$person, terms = list(list(observed = loading)))
    }, world$items[names(loadings)], loadings)
  )
}

# An item with its parameters, those of each copy `count` times.
twin_item_parameters <- function(item, world, count) {
  if (isTRUE(item$is_score)) {
    return(c(item, list(slopes = stats::setNames(list(1), item$traits), cuts = list(0))))
  }
  name <- twin_name(item$item)
  each <- function(names) rep(twin_parameter(world, names), each = count)
  item$slopes <- lapply(stats::setNames(nm = item$traits), function(trait) {
    each(c(sprintf("a[%s,%s]", name, trait), sprintf("a[%s]", name)))
  })
  names <- colnames(world$points)
  cuts <- names[startsWith(names, sprintf("kappa[%s,", name)) |
    startsWith(names, sprintf("delta[%s,", name))]
  item$cuts <- lapply(if (length(cuts)) cuts else sprintf("b[%s]", name), each)
  c(item, list(guess = each(sprintf("c[%s]", name)), error = each(sprintf("error[%s]", name))))
}

twin_world_item <- function(item, world) {
  item <- twin_item_parameters(item, world, nrow(item$answers))
  item$frame <- cbind(item$answers, world$persons[item$answers$person, ])
  item$person <- twin_groups(world, item$answers$person, seq_len(nrow(world$persons)))
  item$score <- rep(item$answers$score, world$copies)
  side <- function(argument) {
    twin_sum(twin_fixed_terms(world, paste0(item$traits[1], argument), item$frame))
  }
  c(item, list(shift = side(".effects"), stretch = side(".discrimination")))
}

# The root of each row's level-1 covariance matrix, over all outcomes.
twin_residual_root <- function(world) {
  outcomes <- world$outcomes
  class <- as.integer(world$persons$f)
  factors <- lapply(outcomes, function(outcome) {
    exp(twin_sum(twin_fixed_terms(world, paste0(outcome, ".variance"), world$persons)))
  })
  twin_root(length(outcomes), function(i, j) {
    stems <- if (i == j) {
      paste0("sigma2[", outcomes[i])
    } else {
      paste0("cov[", outcomes[c(i, j)], ",", outcomes[c(j, i)])
    }
    by_class <- lapply(1:2, function(k) {
      twin_parameter(world, c(paste0(stems, "]"), paste0(stems, ",", k, "]")))
    })
    c(do.call(rbind, by_class)[class, ]) * factors[[i]] * factors[[j]]
  })
}

# With `apart`, each row has groups of its own, which makes a large sample of a few groups.
twin_world <- function(twin, points = twin$points, with_items = TRUE, apart = FALSE) {
  world <- twin
  world[c("twin", "points", "copies", "apart")] <- list(twin, points, nrow(points), apart)
  world$gammas <- twin_indices(colnames(points), "gamma", "~")
  world$copy <- rep(seq_len(world$copies), each = nrow(twin$persons))
  world$school <- twin_groups(world, twin_labels(twin$persons, "school", world))
  world$fixed <- lapply(stats::setNames(nm = twin$outcomes), twin_fixed_terms,
    world = world, frame = twin$persons
  )
  world$offset <- if ("base" %in% twin$model$symbols) twin$persons$base else 0
  world$residual_root <- twin_residual_root(world)
  world$items <- lapply(if (with_items) twin$items, twin_world_item, world)
  tables <- Filter(\(table) with_items || !grepl(".", table$owner[1], fixed = TRUE), twin$sources)
  world$sources <- c(lapply(tables, twin_source, world), twin_person_sources(world))
  if (with_items && length(twin$model$tests$math$discrimination)) world$pivot <- twin_pivot(world)
  world
}

twin_person_sources <- function(world) {
  testlet <- lapply(Filter(function(item) item$in_testlet, world$items), function(item) 1)
  shared <- Filter(function(x) isTRUE(x > 0), lapply(world$items, `[[`, "shared"))
  sd <- sqrt(twin_parameter(world, "testlet[story]"))
  c(
    if (length(testlet)) list(twin_person_source(world, "testlet", sd, testlet)),
    if (length(shared)) list(twin_person_source(world, "error", rep(1, world$copies), shared))
  )
}

# The value of `math` about which the terms of `discrimination` turn a curve, for each row.
twin_pivot <- function(world) {
  anchors <- world$model$tests$math$fixed
  cuts <- anchors[setdiff(names(anchors), c("item", "a"))]
  located <- anchors$item[Reduce(`|`, lapply(cuts, Negate(is.na)), FALSE)]
  located <- intersect(located, names(world$items))
  if (length(located)) {
    by_item <- vapply(world$twin$items[located], function(item) {
      item <- twin_item_parameters(item, world, 1)
      # A continuous item's difficulty is where it has its mean.
      middle <- if (item$family == "continuous") mean(item$answers$score) else 0
      (middle + Reduce(`+`, item$cuts) / length(item$cuts)) / item$slopes$math
    }, numeric(world$copies))
    return(apply(matrix(by_item, world$copies), 1, stats::median)[world$copy])
  }
  stats::ave(twin_draw(world, function(n, factor) numeric(n))$values$math, world$copy)
}

# The weighted mean in each copy.
twin_means <- function(world, x, of_schools = FALSE) {
  colSums(matrix(x, nrow(world$persons), world$copies) * twin_weights(world, of_schools))
}

# A set's random effects, a column each.
twin_effects <- function(source, noise) {
  vapply(seq_len(ncol(noise)), function(i) {
    Reduce(`+`, lapply(seq_len(i), function(j) source$root[[i, j]] * noise[, j]))
  }, numeric(nrow(noise)))
}

# What one set of random effects adds for an `owner`, in the frame that has the place `use`.
twin_added <- function(source, effects, owner, values, use = 1) {
  use <- source$uses[[use]]
  parts <- lapply(which(source$owners %in% owner & length(use) > 0), function(k) {
    effects[use$group, k] * twin_term_values(use$terms[[k]], values)
  })
  Reduce(`+`, parts, 0)
}

twin_random_part <- function(world, state, owner, use = 1) {
  Reduce(`+`, Map(twin_added, world$sources, state$effects, MoreArgs = list(
    owner = owner, values = state$values, use = use
  )), 0)
}

twin_regression <- function(world, state, outcome) {
  twin_sum(world$fixed[[outcome]], state$values) + twin_random_part(world, state, outcome) +
    if (outcome == "y") world$offset else 0
}

# A state drawn from the model, with its level-1 `residuals`. `normal` gives the noise of one
# effect of a factor.
twin_draw <- function(world, normal = function(n, factor) stats::rnorm(n)) {
  noise <- lapply(world$sources, function(source) {
    do.call(cbind, lapply(source$effects, function(effect) normal(source$units, source$factor)))
  })
  state <- list(noise = noise, effects = Map(twin_effects, world$sources, noise), values = list())
  own <- list()
  for (i in seq_along(world$outcomes)) {
    outcome <- world$outcomes[i]
    own[[i]] <- if (twin_is_of_schools(outcome)) {
      normal(max(world$school), "school")[world$school]
    } else {
      normal(length(world$copy), if (outcome == "y") "observed" else "person")
    }
    state$residuals[[outcome]] <- Reduce(`+`, Map(`*`, world$residual_root[i, 1:i], own))
    state$values[[outcome]] <- twin_regression(world, state, outcome) + state$residuals[[outcome]]
  }
  state
}

# The part of each answer's linear predictor that comes from one trait.
twin_trait_part <- function(world, state, item, trait) {
  theta <- state$values[[trait]][item$person]
  if (trait == "math" && length(world$pivot)) {
    stretch <- item$stretch + twin_random_part(world, state, "math.discrimination", item$column)
    pivot <- world$pivot[item$person]
    theta <- pivot + exp(stretch) * (theta - pivot)
  }
  item$slopes[[trait]] * theta
}

twin_predictor <- function(world, state, item) {
  parts <- lapply(item$traits, twin_trait_part, world = world, state = state, item = item)
  use <- if (isTRUE(item$is_score)) item$traits else item$column
  Reduce(`+`, parts) + (item$shift %||% 0) +
    twin_random_part(world, state, c("math.effects", "person.effects"), use)
}

# A column for each category of an item that is not continuous.
twin_chances <- function(item, eta) {
  if (item$family == "partial_credit") {
    logs <- lapply(0:length(item$cuts), function(k) k * eta - Reduce(`+`, item$cuts[seq_len(k)], 0))
    odds <- exp(do.call(cbind, logs) - do.call(pmax, logs))
    return(odds / rowSums(odds))
  }
  curve <- if (item$link == "logit") stats::plogis else stats::pnorm
  above <- lapply(item$cuts, function(cut) item$guess + (1 - item$guess) * curve(eta - cut))
  do.call(cbind, Map(`-`, c(1, above), c(above, 0)))
}

twin_density <- function(item, eta, score = item$score) {
  if (item$family == "continuous") {
    return(stats::dnorm(score, eta - item$cuts[[1]], sqrt(item$error)))
  }
  twin_chances(item, eta)[cbind(seq_along(eta), score + 1)]
}

twin_score_moments <- function(item, eta) {
  if (item$family == "continuous") {
    return(list(mean = eta - item$cuts[[1]], variance = item$error + 0 * eta))
  }
  chances <- twin_chances(item, eta)
  scores <- seq_len(ncol(chances)) - 1
  mean <- drop(chances %*% scores)
  list(mean = mean, variance = rowSums(chances * outer(mean, scores, `-`)^2))
}

twin_random_scores <- function(item, eta) {
  if (item$family == "continuous") {
    return(stats::rnorm(length(eta), eta - item$cuts[[1]], sqrt(item$error)))
  }
  chances <- twin_chances(item, eta)
  rowSums(chances %*% upper.tri(diag(ncol(chances)), TRUE) < stats::runif(length(eta)))
}

twin_at_means <- function(twin) twin_world(twin, rbind(colMeans(twin$points)))

# The state with the persons' scores() and the groups' ranef(), in a world of one copy.
twin_estimated_state <- function(world) {
  scores <- twin_fitted_rows(world, scores(world$fit))
  tables <- ranef(world$fit)
  effects <- lapply(world$sources, function(source) {
    if (source$owners[1] == "person.effects") {
      return(matrix(0, source$units))
    }
    found <- twin_group_table(tables[[source$factor]], source)
    replace(found, is.na(found), 0)
  })
  traits <- stats::setNames(nm = twin_traits(world))
  list(values = lapply(traits, function(trait) scores[[twin_heading(trait)]]), effects = effects)
}

# A set's part of a table of ranef(), whose columns name their outcome only if there are several.
twin_group_table <- function(table, source) {
  names <- sub("~1$", "~(Intercept)", source$effects)
  names <- ifelse(names %in% twin_name(colnames(table)), names, sub(".*~", "", names))
  rows <- match(source$labels, rownames(table))
  unname(as.matrix(table)[rows, match(names, twin_name(colnames(table))), drop = FALSE])
}
