# Maps draws from the working scale to the "latent" reporting scale, under mlirt's names.
# Draws are matrices with a row per draw. `m` and `s` are each draw's trait mean and SD.

# The columns of one vector parameter, which JAGS writes without an index when it has one element.
pick <- function(draws, name) {
  draws[, sub("\\[.*", "", colnames(draws)) == name, drop = FALSE]
}

named <- function(values, format, ...) {
  values <- as.matrix(values)
  colnames(values) <- sprintf(format, ...)
  values
}

item_parameters <- function(a, kappa, m, s, items, n_thresholds = rep(1L, length(items))) {
  owner <- rep(seq_along(items), n_thresholds)
  labels <- ifelse(n_thresholds[owner] == 1,
    sprintf("b[%s]", items[owner]), sprintf("kappa[%s,%d]", items[owner], sequence(n_thresholds))
  )
  cbind(named(a * s, "a[%s]", items), named(kappa - a[, owner] * m, "%s", labels))
}

# The covariance matrix of (u0 + origin * u1, unit * u1), by its upper triangle.
intercept_and_slope <- function(sd0, sd1, rho, origin, unit, factor, labels) {
  covariance <- rho * sd0 * sd1
  named(
    cbind(
      sd0^2 + 2 * origin * covariance + origin^2 * sd1^2,
      unit * (covariance + origin * sd1^2), unit^2 * sd1^2
    ),
    "T[%s,%s,%s]", factor, labels[c(1, 1, 2)], labels[c(1, 2, 2)]
  )
}

group_covariances <- function(sds, correlations, design) {
  paired <- design$data$paired == 1
  labels <- sprintf("%s~%s", design$trait, vapply(design$columns, `[[`, "", "label"))
  do.call(cbind, lapply(which(!c(paired[-1], FALSE)[seq_along(paired)]), function(q) {
    column <- design$columns[[q]]
    if (!paired[q]) {
      return(named((column$unit * sds[, q])^2, "T[%s,%s,%s]", column$factor, labels[q], labels[q]))
    }
    intercept_and_slope(
      sds[, q - 1], sds[, q], correlations[, sum(paired[1:q])],
      column$origin, column$unit, column$factor, labels[c(q - 1, q)]
    )
  }))
}

# The parameters of one-trait.stan that `one_trait()` reads.
one_trait_inputs <- c(
  "a", "kappa", "c", "testlet_sd", "gamma", "stratum_sd", "group_sd", "correlation",
  "trait_mean", "trait_sd"
)

one_trait <- function(draws, design) {
  m <- draws[, "trait_mean"]
  s <- draws[, "trait_sd"]
  fixed <- design$fixed
  gamma <- pick(draws, "gamma")[, seq_along(fixed$labels[-1]), drop = FALSE]
  coefficients <- cbind(gamma %*% fixed$origin[-1] - m, t(t(gamma) * fixed$unit[-1])) / s
  strata <- if (length(design$strata) > 1) paste0(",", design$strata) else ""
  cbind(
    item_parameters(
      pick(draws, "a"), pick(draws, "kappa"), m, s, design$items, design$data$n_thresholds
    ),
    if (design$data$guessing) named(pick(draws, "c"), "c[%s]", design$items),
    named(pick(draws, "testlet_sd")^2, "testlet[%s]", design$testlets),
    named(coefficients, "gamma[%s~%s]", design$trait, fixed$labels),
    named((cbind(1, pick(draws, "stratum_sd")) / s)^2, "sigma2[%s%s]", design$trait, strata),
    group_covariances(pick(draws, "group_sd") / s, pick(draws, "correlation"), design)
  )
}

latent_predictors <- function(draws, case) {
  traits <- c("iq", "climate")
  m <- draws[, paste0(traits, "_mean")]
  s <- draws[, paste0(traits, "_sd")]
  items <- lapply(seq_along(traits), function(i) {
    item_parameters(
      pick(draws, paste0(traits[i], "_a")), pick(draws, paste0(traits[i], "_b")),
      m[, i], s[, i], case$latent[[traits[i]]]$columns
    )
  })
  y_sd <- stats::sd(case$data$y)
  gamma <- pick(draws, "gamma") * y_sd
  sds <- pick(draws, "group_sd") * y_sd
  intercept <- mean(case$data$y) + y_sd * draws[, "intercept"] + rowSums(gamma * m)
  cbind(
    do.call(cbind, items),
    named(-m / s, "gamma[%s~1]", traits),
    named(1 / s^2, "sigma2[%s]", traits),
    named(cbind(intercept, gamma * s), "gamma[y~%s]", c("1", traits)),
    named((y_sd * draws[, "residual_sd"])^2, "sigma2[%s]", "y"),
    intercept_and_slope(
      sds[, 1], sds[, 2], draws[, "correlation"], m[, 1], s[, 1], "school", c("y~1", "y~iq")
    )
  )
}

# `data` is that of mixed-families.stan.
mixed_families <- function(draws, case, data) {
  m <- draws[, "trait_mean"]
  s <- draws[, "trait_sd"]
  names <- case$latent$theta$columns
  items <- item_parameters(pick(draws, "a"), pick(draws, "kappa"), m, s, names, data$n_thresholds)
  owner <- c(0 * data$family, rep(seq_along(names), data$n_thresholds))
  is_step <- owner %in% which(data$family == 3)
  colnames(items)[is_step] <- sub("kappa", "delta", colnames(items)[is_step])
  if (data$shared) {
    b <- sapply(seq_along(names), function(item) rowMeans(items[, owner == item]))
    tau <- named(items[, owner == 1] - b[, 1], "tau[theta,%d]", seq_len(data$n_thresholds[1]))
    items <- cbind(items, named(b, "b[%s]", names), tau)
  }
  slope <- draws[, "gamma"] / stats::sd(case$data$x)
  cbind(
    items, named(pick(draws, "c"), "c[%s]", names[data$family == 2]),
    named(cbind(-slope * mean(case$data$x) - m, slope) / s, "gamma[theta~%s]", c("1", "x")),
    "sigma2[theta]" = 1 / s^2, "T[school,theta~1,theta~1]" = (draws[, "school_sd"] / s)^2
  )
}

# The slopes, the difficulties and the level-1 variances are reported where x is zero. `fixed` has
# the standardised fixed columns.
varying_items <- function(draws, case, fixed) {
  m <- draws[, "trait_mean"]
  s <- draws[, "trait_sd"]
  names <- case$latent$theta$columns
  zero <- fixed$origin[[match("x", fixed$labels)]]
  unit <- fixed$unit[[match("x", fixed$labels)]]
  effects <- pick(draws, "effect_of_x")
  slopes <- pick(draws, "slope_of_x")
  gamma <- pick(draws, "gamma")
  coefficients <- cbind(gamma %*% fixed$origin[-1] - m, t(t(gamma) * fixed$unit[-1])) / s
  sds <- cbind(1, pick(draws, "country_sd")) * exp(zero * draws[, "log_sd_of_x"]) / s
  owners <- c("theta.effects", "theta.discrimination")
  cbind(
    item_parameters(
      exp(pick(draws, "log_a") + zero * slopes), pick(draws, "b") - zero * effects, m, s, names
    ),
    named(coefficients, "gamma[theta~%s]", fixed$labels),
    "gamma[theta.variance~x]" = unit * draws[, "log_sd_of_x"],
    named(sds^2, "sigma2[theta,%s]", levels(case$data$country)),
    "T[school,theta~1,theta~1]" = (draws[, "school_sd"] / s)^2,
    named(unit * effects, "gamma[theta.effects~item%s:x]", names),
    named(unit * slopes, "gamma[theta.discrimination~item%s:x]", names),
    named(draws[, c("effect_sd", "slope_sd")]^2, "T[item:country,%s~1,%s~1]", owners, owners)
  )
}
