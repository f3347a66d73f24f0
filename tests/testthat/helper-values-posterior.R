# The traits and random effects of a twin's world given the answers: by random-walk Metropolis,
# with a chain for each copy, and by integration on a grid.

# For each outcome, each row's log density of its value given those before it. A school's value
# counts in the row of its first person.
twin_outcome_logs <- function(world, state) {
  own <- logs <- list()
  for (i in seq_along(world$outcomes)) {
    outcome <- world$outcomes[i]
    rest <- state$values[[outcome]] - twin_regression(world, state, outcome)
    for (j in seq_len(i - 1)) rest <- rest - world$residual_root[[i, j]] * own[[j]]
    own[[i]] <- rest / world$residual_root[[i, i]]
    logs[[outcome]] <- stats::dnorm(rest, 0, world$residual_root[[i, i]], log = TRUE) *
      if (twin_is_of_schools(outcome)) !duplicated(world$school) else 1
  }
  logs
}

twin_item_logs <- function(item, world, state) {
  log(pmax(twin_density(item, twin_predictor(world, state, item)), 1e-300))
}

# A function that adds up a vector within the `count` groups of `ids`.
twin_adder <- function(ids, count) {
  map <- Matrix::sparseMatrix(ids, seq_along(ids), x = 1, dims = c(count, length(ids)))
  function(x) as.vector(map %*% x)
}

# A block of independent unknowns. `ids` says to which of them each log density belongs, by item
# and for the `regressions`. `move(state, by)` shifts them, and `prior(state)` is any further term.
twin_block <- function(ids, step, move, prior = function(state) 0) {
  list(ids = ids, step = step, move = move, prior = prior, add = twin_adder(
    unlist(ids, use.names = FALSE), length(step)
  ))
}

twin_trait_block <- function(trait, world) {
  unit <- if (twin_is_of_schools(trait)) world$school else seq_along(world$copy)
  items <- Filter(function(item) trait %in% item$traits, world$items)
  place <- match(trait, world$outcomes)
  twin_block(
    c(list(regressions = unit), lapply(items, function(item) unit[item$person])),
    world$residual_root[[place, place]][!duplicated(unit)],
    function(state, by) {
      state$values[[trait]] <- state$values[[trait]] + by[unit]
      state
    }
  )
}

twin_effect_block <- function(effect, place, world) {
  source <- world$sources[[place]]
  ids <- lapply(source$uses, `[[`, "group")
  if (!source$of_items) names(ids) <- "regressions"
  move <- function(state, by) {
    state$noise[[place]][, effect] <- state$noise[[place]][, effect] + by
    state$effects[[place]] <- twin_effects(source, state$noise[[place]])
    state
  }
  twin_block(ids, rep(1.5, source$units), move, \(state) -state$noise[[place]][, effect]^2 / 2)
}

twin_logs <- function(world, state, parts) {
  lapply(stats::setNames(nm = parts), function(part) {
    if (part == "regressions") {
      return(Reduce(`+`, twin_outcome_logs(world, state)))
    }
    twin_item_logs(world$items[[part]], world, state)
  })
}

# The state after one step of a block, with its `logs` and whether each unknown has `moved`.
twin_step <- function(world, state, block) {
  parts <- names(block$ids)
  by <- stats::rnorm(length(block$step), 0, block$step)
  proposal <- block$move(state, by)
  logs <- twin_logs(world, proposal, parts)
  gain <- block$add(unlist(Map(`-`, logs, state$logs[parts]), use.names = FALSE)) +
    block$prior(proposal) - block$prior(state)
  moved <- gain > log(stats::runif(length(by)))
  state <- block$move(state, by * moved)
  state$logs[parts] <- Map(function(old, new, ids) old + (new - old) * moved[ids],
    state$logs[parts], logs, block$ids
  )
  replace(state, "moved", list(moved))
}

# `kept` states, each two sweeps after the last, of chains that start at the fit's regression.
twin_posterior <- function(world, warmup = 50, kept = 40) {
  state <- twin_draw(world, function(n, factor) numeric(n))
  if ("y" %in% world$outcomes) state$values$y <- rep(world$persons$y, world$copies)
  state$logs <- twin_logs(world, state, c("regressions", names(world$items)))
  blocks <- lapply(twin_traits(world), twin_trait_block, world)
  for (place in seq_along(world$sources)) {
    effects <- seq_along(world$sources[[place]]$effects)
    blocks <- c(blocks, lapply(effects, twin_effect_block, place, world))
  }
  states <- list()
  for (sweep in seq_len(warmup + 2 * kept)) {
    for (k in seq_along(blocks)) {
      state <- twin_step(world, state, blocks[[k]])
      if (sweep <= warmup) blocks[[k]]$step <- blocks[[k]]$step * exp((state$moved - 0.44) / 5)
    }
    if (sweep > warmup && sweep %% 2 == 0) states <- c(states, list(state[c("values", "effects")]))
  }
  states
}

# The grouping factor of each unknown that the likelihood integrates out.
twin_unknowns <- function(twin) {
  factors <- character()
  twin_draw(twin_world(twin, twin$points[1, , drop = FALSE]), function(n, factor) {
    factors <<- c(factors, factor)
    numeric(n)
  })
  replace(factors, factors %in% c("testlet", "error"), "person")[factors != "observed"]
}

# The log likelihood of each school at one `point`, by the trapezoidal rule at these `nodes`. The
# unknowns must belong to persons or schools.
twin_school_likelihoods <- function(twin, point, nodes) {
  is_of_schools <- twin_unknowns(twin) == "school"
  grid <- expand.grid(rep(list(nodes), length(is_of_schools)))
  world <- twin_world(twin, rbind(point)[rep(1, nrow(grid)), , drop = FALSE])
  used <- 0
  state <- twin_draw(world, function(n, factor) {
    used <<- used + (factor != "observed")
    if (factor == "observed") numeric(n) else rep(grid[[used]], each = n / nrow(grid))
  })
  logs <- lapply(world$items, twin_item_logs, world, state)
  ids <- unlist(lapply(world$items, `[[`, "person"), use.names = FALSE)
  logs <- twin_adder(ids, length(world$copy))(unlist(logs, use.names = FALSE))
  if ("y" %in% world$outcomes) {
    state$values$y <- rep(world$persons$y, world$copies)
    logs <- logs + twin_outcome_logs(world, state)$y
  }
  weights <- stats::dnorm(as.matrix(grid)) * (nodes[2] - nodes[1])
  weight <- function(which) exp(rowSums(log(weights[, which, drop = FALSE])))
  node <- do.call(paste, c(list(character(nrow(grid))), grid[is_of_schools]))
  by_node <- t(matrix(logs, ncol = nrow(grid)))
  top <- apply(by_node, 2, max)
  of_persons <- rowsum(exp(sweep(by_node, 2, top)) * weight(!is_of_schools), node, FALSE)
  of_schools <- exp(rowsum(t(log(of_persons)), twin$persons$school))
  log(drop(of_schools %*% weight(is_of_schools)[!duplicated(node)])) +
    c(rowsum(top, twin$persons$school))
}
