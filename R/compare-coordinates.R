# The free parameters of a model in unconstrained coordinates on the working scale, with their
# normalised prior density there. What the likelihood integrates out is not among them.
#
# A `block` has the `path` of one leaf of point_draws(), a function `free` from that leaf's draws to
# coordinates, and a function `back` from coordinates to a list of the `leaf` and its `log_prior`.

log_half_t <- function(x, prior) {
  stats::dt(x / prior[["scale"]], prior[["df"]], log = TRUE) + log(2 / prior[["scale"]])
}

log_inverse_gamma <- function(x, shape, scale) {
  stats::dgamma(1 / x, shape, scale, log = TRUE) - 2 * log(x)
}

log_normal_prior <- function(x, prior) {
  rowSums(matrix(stats::dnorm(x, prior[["mean"]], prior[["sd"]], log = TRUE), nrow(x)))
}

# The density of the log of a single SD.
log_sd_prior <- function(sd, priors) {
  if (priors$family == "default") {
    return(log_half_t(sd, priors$sd) + log(sd))
  }
  own <- priors$group_covariance
  log_inverse_gamma(sd^2, (1 + own[["extra_df"]]) / 2, own[["scale"]] / 2) + log(2 * sd^2)
}

log_multigamma <- function(x, size) {
  size * (size - 1) / 4 * log(pi) + sum(lgamma(x - (seq_len(size) - 1) / 2))
}

parameter_blocks <- function(spec) {
  of_levels <- lapply(seq_along(spec$levels), function(index) {
    level <- spec$levels[[index]]
    explained <- seq_along(level$items) %in% explained_items(spec, index)
    c(
      Map(
        item_block, level$items, explained, lapply(seq_along(explained), c, index),
        list(spec$priors)
      ),
      unlist(
        lapply(seq_along(level$terms), term_blocks, index, level, spec$priors), recursive = FALSE
      )
    )
  })
  unlist(c(of_levels, lapply(seq_along(spec$equations), equation_blocks, spec)), recursive = FALSE)
}

linear_block <- function(field, path, free, prior) {
  list(
    field = field, path = path,
    free = function(draws) draws[, free, drop = FALSE],
    back = function(x) {
      leaf <- matrix(0, nrow(x), length(free))
      leaf[, free] <- x
      list(leaf = leaf, log_prior = log_normal_prior(x, prior))
    }
  )
}

term_blocks <- function(k, index, level, priors) {
  term <- level$terms[[k]]
  if (is.null(term$class)) {
    return(list(linear_block("terms", c(index, k), rep(TRUE, term$units), priors$gamma)))
  }
  lapply(seq_len(max(term$class)), function(class) {
    covariance_block("term_covariances", c(index, k, class), rep(1, term$width), priors)
  })
}

equation_blocks <- function(index, spec) {
  equation <- spec$equations[[index]]
  outcomes <- equation$outcomes
  coefficients <- lapply(seq_along(outcomes), function(k) {
    free <- c(spec$variables[[outcomes[k]]]$free_intercept, rep(TRUE, ncol(equation$fixed$columns)))
    linear_block("coefficients", c(index, k), free, spec$priors$gamma)
  })
  stretches <- vapply(outcomes, has_free_unit, TRUE, spec)
  block <- residual_block(equation)
  residual <- lapply(seq_len(max(equation$class)), function(class) {
    covariance_block("residual", c(index, class), block, spec$priors, stretches & class == 1)
  })
  factors <- lapply(seq_along(equation$factors), function(k) {
    block <- effect_layout(equation$factors[[k]], length(outcomes))$block
    lapply(seq_len(max(equation$factors[[k]]$class)), function(class) {
      covariance_block("covariances", c(index, k, class), block, spec$priors)
    })
  })
  c(coefficients, residual, unlist(factors, recursive = FALSE))
}

# Log SDs and the inverse hyperbolic tangents of the canonical partial correlations, which under an
# LKJ prior are independent betas (Lewandowski, Kurowicka and Joe 2009). A `held` SD is one.
covariance_block <- function(field, path, block, priors, held = rep(FALSE, length(block))) {
  size <- length(block)
  pairs <- block_entries(block)
  pairs <- pairs[pairs[, 1] < pairs[, 2], , drop = FALSE]
  later <- vapply(pairs[, 1], function(k) sum(block == block[k] & seq_len(size) > k), 1)
  is_wishart <- priors$family != "default" && field != "residual"
  shape <- (priors$lkj %||% 1) + (later - 1) / 2
  one <- function(x) {
    sds <- replace(rep(1, size), !held, exp(x[seq_len(sum(!held))]))
    partial <- replace(diag(size), pairs, tanh(utils::tail(x, nrow(pairs))))
    left <- rbind(1, matrix(apply(sqrt(1 - (partial - diag(size))^2), 2, cumprod), size))
    covariance <- crossprod(partial * left[seq_len(size), ]) * outer(sds, sds)
    of_partials <- shape * log1p(-partial[pairs]^2)
    log_prior <- if (is_wishart) {
      log_wishart_prior(covariance, block, priors$group_covariance) + sum(of_partials)
    } else {
      sum(
        log_sd_prior(sds[!held], priors),
        of_partials - lbeta(shape, shape) - (2 * shape - 1) * log(2)
      )
    }
    c(log_prior, covariance)
  }
  list(
    field = field, path = path,
    free = function(draws) {
      by_draw <- apply(draws, 1, simplify = FALSE, function(x) {
        c(log(diag(x))[!held] / 2, atanh(partial_correlations(x)[pairs]))
      })
      matrix(unlist(by_draw), nrow(draws), byrow = TRUE)
    },
    back = function(x) {
      all <- vapply(seq_len(nrow(x)), function(row) one(x[row, ]), numeric(1 + size^2))
      list(leaf = array(t(all[-1, ]), c(nrow(x), size, size)), log_prior = all[1, ])
    }
  )
}

# The inverse-Wishart density of each block, with the Jacobian of the log SDs.
log_wishart_prior <- function(covariance, block, prior) {
  sum(vapply(split(seq_along(block), block), function(own) {
    size <- length(own)
    df <- size + prior[["extra_df"]]
    root <- chol(covariance[own, own, drop = FALSE])
    df * size / 2 * log(prior[["scale"]] / 2) - log_multigamma(df / 2, size) -
      (df + size + 1) * sum(log(diag(root))) - prior[["scale"]] * sum(diag(chol2inv(root))) / 2 +
      size * log(2) + (size + 1) / 2 * sum(log(diag(covariance)[own]))
  }, 1))
}

log_sum_exp <- function(x) {
  max(x) + log(sum(exp(x - max(x))))
}

# Draws of every coordinate, and a function from such draws to their `draws` in the form of
# point_draws() and their `log_prior`.
model_coordinates <- function(spec, draws) {
  blocks <- parameter_blocks(spec)
  free <- lapply(blocks, function(block) block$free(draws[[block$field]][[block$path]]))
  back <- function(x) {
    take <- reader(x)
    log_prior <- 0
    for (k in seq_along(blocks)) {
      own <- blocks[[k]]$back(take(ncol(free[[k]])))
      draws[[blocks[[k]]$field]][[blocks[[k]]$path]] <- own$leaf
      log_prior <- log_prior + own$log_prior
    }
    list(draws = draws, log_prior = log_prior + log_population_prior(spec, draws$items))
  }
  list(draws = do.call(cbind, free), back = back)
}
