# Chains that hold the parameters, and draw the latent variables alone.

# Sweeps in which the latent variables settle at new parameters.
settling_sweeps <- 60

# The canonical partial correlations of a covariance matrix, above the diagonal.
partial_correlations <- function(x) {
  root <- chol(x)
  root / sqrt(matrix(apply(root^2, 2, function(column) rev(cumsum(rev(column)))), nrow(x)))
}

# A snapshot with the parameters `x`, and no running sums.
snapshot_at <- function(snapshot, spec, slots, x) {
  values <- function(fields) {
    unlist(lapply(Filter(function(piece) piece$field %in% fields, slots$pieces), function(piece) {
      own <- x[piece$positions]
      if (!length(piece$block)) {
        return(own)
      }
      matrix <- matrix(symmetric_draws(t(own), length(piece$block)), length(piece$block))
      `diag<-`(partial_correlations(matrix), sqrt(diag(matrix)))[upper.tri(matrix, diag = TRUE)]
    }), use.names = FALSE)
  }
  new <- list(
    items = values("items"), coefficients = values("coefficients"),
    covariances = values(c("residual", "covariances")),
    term_covariances = values("term_covariances")
  )
  for (name in names(Filter(length, new))) snapshot[[name]][seq_along(new[[name]])] <- new[[name]]
  terms <- unlist(lapply(spec$levels, `[[`, "terms"), recursive = FALSE)
  is_fixed <- rep(
    lengths(lapply(terms, `[[`, "class")) == 0, pluck(terms, "units", 1) * pluck(terms, "width", 1)
  )
  if (any(is_fixed)) snapshot$term_coefficients[is_fixed] <- values("terms")
  sums <- endsWith(names(snapshot), "_moments")
  replace(snapshot, sums, lapply(snapshot[sums], `*`, 0))
}

# `fit` with chains that have made `draws` draws each at the slots `x`. `map` standardises the
# variables there.
hold_parameters <- function(fit, slots, x, map, draws, threads) {
  settings <- fit$settings
  settings[c("method", "warmup")] <- list("conditional", sweep_count(fit) + settling_sweeps)
  settings$maps <- rbind(c(map$origin), c(map$unit))
  fit$snapshots <- lapply(fit$snapshots, snapshot_at, fit$spec, slots, x)
  fit$settings <- settings
  run <- new_run(replace(fit, "working", list(list())), list(threads = threads))
  on.exit(engine_release(run$sampler))
  advance_to(run, settings$warmup + draws)
  replace(fit, "snapshots", list(engine_snapshots(run$sampler)))
}
