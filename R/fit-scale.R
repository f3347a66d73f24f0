#' Report a fit on another scale
#'
#' A trait has no origin or unit of its own. The chains run on one working scale, and a reporting
#' scale is a map applied to each draw afterwards, so changing it needs no new sampling.
#'
#' * `"latent"`: in each draw the persons' traits have the given `mean` and `sd`.
#' * `"items"`: the product of the discriminations is one, and the binary items' difficulties sum
#'   to zero. In a test without binary items, the first threshold is zero.
#' * `"first"`: the first item has discrimination one, and difficulty or first threshold zero.
#'
#' @param fit A fit from [mlirt()] or [estmlirt()].
#' @param scaling `"latent"`, `"items"` or `"first"`.
#' @param mean,sd The traits' mean and SD under `"latent"`.
#' @return The fit on the new scale.
#' @examples
#' study <- simmlirtdata(N = 200, K = 6, C = 1, nll = rep(10, 20), S = c(1, 0, 1, 0), seed = 1)
#' fit <- estmlirt(study$Y, study$S, study$nll, XG = 2000, XF = study$XF, seed = 1)
#' fixef(set_scale(fit, "latent", mean = 500, sd = 100))
#' item_table(set_scale(fit, "first"))
#' @export
set_scale <- function(fit, scaling = "latent", mean = 0, sd = 1) {
  check_given("fit")
  plain <- as_fit(fit)
  plain$scale <- new_scale(scaling, mean, sd)
  plain$diagnostics <- NULL
  in_form_of(fit, plain)
}

scalings <- c("latent", "items", "first")

new_scale <- function(scaling, mean = 0, sd = 1, names = c("mean", "sd")) {
  scale <- list(
    scaling = check_choice(scaling, "scaling", scalings),
    mean = check_number(mean, names[1]),
    sd = check_number(sd, names[2], positive = TRUE)
  )
  if (scaling != "latent" && (mean != 0 || sd != 1)) {
    abort("`", names[1], "` and `", names[2], "` apply only when the trait's own scale is fixed.")
  }
  scale
}

# For each draw, the reported trait is (working trait - origin) / unit.
scale_map <- function(fit, scale = fit$scale) {
  maps <- working_draws(fit, "scales")[, 2 * match(scale$scaling, scalings) - 1:0, drop = FALSE]
  unit <- maps[, 2] / scale$sd
  list(origin = maps[, 1] - scale$mean * unit, unit = unit)
}

# The item parameters that a scaling holds constant, with their values.
pinned_parameters <- function(items, scaling) {
  sizes <- lengths(items$labels)
  binary <- which(sizes == 2)
  if (scaling == "first") {
    list(columns = 1:2, values = c(1, 0))
  } else if (scaling == "items" && length(binary) <= 1) {
    list(columns = if (length(binary)) cumsum(sizes)[binary] else 2, values = 0)
  } else {
    list(columns = integer(), values = numeric())
  }
}

item_draws <- function(fit, scale = fit$scale) {
  map <- scale_map(fit, scale)
  draws <- working_draws(fit, "items")
  sizes <- lengths(fit$spec$items$labels)
  is_slope <- sequence(sizes) == 1
  slopes <- draws[, is_slope, drop = FALSE]
  draws[, !is_slope] <- draws[, !is_slope] - slopes[, rep(seq_along(sizes), sizes - 1)] * map$origin
  draws[, is_slope] <- slopes * map$unit
  pinned <- pinned_parameters(fit$spec$items, scale$scaling)
  draws[, pinned$columns] <- rep(pinned$values, each = nrow(draws))
  draws
}

# The structural parameters on a reporting scale, still for the standardised columns: the
# intercept and slopes, the residual SD, and the upper triangle of the covariance matrix.
structure_draws <- function(fit, scale = fit$scale) {
  map <- scale_map(fit, scale)
  list(
    coefficients = cbind(-map$origin, working_draws(fit, "slopes")) / map$unit,
    residual_sd = 1 / map$unit,
    covariance = working_draws(fit, "covariance") / map$unit^2
  )
}

symmetric_matrix <- function(upper, size) {
  result <- matrix(0, size, size)
  result[upper.tri(result, diag = TRUE)] <- upper
  result + t(result) - diag(diag(result), size)
}

# The matrix that turns the upper triangle of T into the free entries of coding T coding'.
covariance_coding <- function(factor) {
  from <- which(upper.tri(factor$coding, diag = TRUE), arr.ind = TRUE)
  to <- covariance_entries(factor)
  weight <- function(i, j) {
    factor$coding[to[, 1], from[, i], drop = FALSE] * factor$coding[to[, 2], from[, j], drop = FALSE]
  }
  t(weight(1, 2) + weight(2, 1)) / (1 + (from[, 1] == from[, 2]))
}

# The named parameters in the user's units, a row per draw and chain after chain.
parameter_matrix <- function(fit) {
  structure <- structure_draws(fit)
  draws <- cbind(
    item_draws(fit),
    structure$coefficients %*% t(fit$spec$fixed$coding),
    structure$residual_sd^2,
    if (length(fit$spec$factors)) structure$covariance %*% covariance_coding(fit$spec$factors[[1]])
  )
  colnames(draws) <- parameter_table(fit$spec)$name
  draws
}

# The same as an array of draws by chains by parameters.
parameter_draws <- function(fit) {
  draws <- parameter_matrix(fit)
  pinned <- pinned_parameters(fit$spec$items, fit$scale$scaling)$columns
  structure(
    draws,
    dim = c(draw_count(fit), fit$settings$chains, ncol(draws)),
    dimnames = list(NULL, NULL, colnames(draws)),
    pinned = seq_len(ncol(draws)) %in% pinned
  )
}

# The draws of some kinds of parameter, such as "gamma", with their rows of the parameter table.
draws_of <- function(fit, kinds) {
  table <- parameter_table(fit$spec)
  wanted <- table$kind %in% kinds
  list(table = table[wanted, ], draws = parameter_matrix(fit)[, wanted, drop = FALSE])
}
