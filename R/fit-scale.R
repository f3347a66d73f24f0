#' Report a fit on another scale
#'
#' A trait has no origin or unit of its own. The chains run on one working scale, and a reporting
#' scale is a map applied to each draw afterwards, so changing it needs no new sampling.
#'
#' * `"latent"`: in each draw the trait's values have the given `mean` and `sd`.
#'   For maximum likelihood they are the mean and SD that the model implies. Weights count in both.
#' * `"items"`: the product of the discriminations is one, and the binary items' difficulties sum
#'   to zero. In a test without binary items, the first threshold is zero.
#' * `"first"`: the first item has discrimination one, and difficulty or first threshold zero.
#' * `NULL`: `"latent"`, except that a trait with equal or fixed slopes, fixed thresholds or a true
#'   score keeps that metric.
#'
#' Only an item that loads on one trait has a difficulty on it; without such an item the trait's
#' mean is zero. A change of origin moves each difficulty by its own slope, and the fixed effects of
#' a `difficulty` model by the least-squares fit to those moves. Observed outcomes keep their units.
#'
#' @param fit A fit from [mlirt()] or [estmlirt()].
#' @param scaling `"latent"`, `"items"`, `"first"` or `NULL`.
#' @param mean,sd The mean and SD under `"latent"`: one number for all traits, or numbers named by
#'   trait.
#' @return The fit on the new scale.
#' @examples
#' study <- simmlirtdata(N = 200, K = 6, C = 1, nll = rep(10, 20), S = c(1, 0, 1, 0), seed = 1)
#' fit <- estmlirt(study$Y, study$S, study$nll, XG = 2000, XF = study$XF, seed = 1)
#' fixef(set_scale(fit, "latent", mean = 500, sd = 100))
#' item_table(set_scale(fit, "first"))
#' @export
set_scale <- function(fit, scaling = "latent", mean = 0, sd = 1) {
  local_plain_options()
  check_given("fit")
  plain <- as_fit(fit)
  plain$scale <- new_scale(scaling, mean, sd, traits = trait_names(plain$spec))
  plain$diagnostics <- NULL
  in_form_of(fit, plain)
}

scalings <- c("latent", "items", "first")

# The engine records a fourth map: each trait's own metric, or else the first.
scaling_index <- function(scale) {
  match(scale$scaling, c(scalings, "default"))
}

new_scale <- function(scaling, mean = 0, sd = 1, names = c("mean", "sd"), traits = character()) {
  by_trait <- function(x, name, positive) {
    if (is.null(names(x)) || (length(x) == 1 && length(traits) <= 1)) {
      return(check_number(x, name, positive))
    }
    if (!all(as_utf8(names(x)) %in% traits)) {
      abort("`", name, "` must be one number, or have the names of traits: ", quoted(traits), ".")
    }
    stats::setNames(vapply(x, check_number, 1, name, positive), as_utf8(names(x)))
  }
  scale <- list(
    scaling = if (is.null(scaling)) "default" else check_choice(scaling, "scaling", scalings),
    mean = by_trait(mean, names[1], FALSE),
    sd = by_trait(sd, names[2], TRUE)
  )
  if (scale$scaling != "latent" && any(mean != 0, sd != 1)) {
    abort("`", names[1], "` and `", names[2], "` apply only when the trait's own scale is fixed.")
  }
  scale
}

trait_names <- function(spec) {
  variable_names(spec)[variables_of_kind(spec, "latent")]
}

for_traits <- function(x, spec, otherwise) {
  names <- trait_names(spec)
  values <- if (is.null(names(x))) rep(x, length(names)) else unname(x[names])
  replace(values, is.na(values), otherwise)
}

# The scale's mean and SD for every variable; 0 and 1 for those that are no traits.
scale_targets <- function(spec, scale) {
  others <- length(spec$variables) - length(trait_names(spec))
  list(
    mean = c(for_traits(scale$mean, spec, 0), rep(0, others)),
    sd = c(for_traits(scale$sd, spec, 1), rep(1, others))
  )
}

# The sign that turns each variable of each chain. The engine keeps a trait of free sign in line
# with its chain's loadings at the end of warm-up; this brings the chains in line with each other.
chain_signs <- function(fit, scale = fit$scale) {
  signs <- matrix(1, length(fit$snapshots), length(fit$spec$variables))
  items <- all_items(fit$spec)
  if (scale$scaling == "first" || !any(pluck(items, "signed", TRUE))) {
    return(signs)
  }
  variable <- unlist(lapply(items, function(item) item$traits[seq_along(item$fixed)]))
  for (trait in variables_of_kind(fit$spec, "latent")) {
    own <- which(variable == trait)
    has_metric <- scale$scaling == "default" && length(fit$spec$variables[[trait]]$metric)
    if (has_free_sign(trait, fit$spec) && !has_metric) {
      loadings <- do.call(rbind, lapply(fit$snapshots, function(chain) chain$orientation[own]))
      agreement <- loadings %*% loadings[1, ] * sum(loadings[1, ])
      signs[, trait] <- ifelse(agreement < 0, -1, 1)
    }
  }
  signs
}

# For each draw and variable, the reported value is (working value - origin) / unit.
scale_map <- function(fit, scale = fit$scale) {
  columns <- 8 * (seq_along(fit$spec$variables) - 1) + 2 * scaling_index(scale)
  maps <- working_draws(fit, "scales")
  target <- lapply(scale_targets(fit$spec, scale), rep, each = nrow(maps))
  chain <- rep(seq_along(fit$working), each = draw_count(fit))
  signs <- if (isTRUE(fit$aligned)) 1 else chain_signs(fit, scale)[chain, ]
  unit <- maps[, columns, drop = FALSE] * signs / target$sd
  list(origin = maps[, columns - 1, drop = FALSE] - target$mean * unit, unit = unit)
}
