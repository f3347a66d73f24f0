# A fit as the methods take it, from whichever release saved it.

# Every method starts here: it unwraps a classic result, and refuses what it cannot read.
as_fit <- function(x, needs_draws = TRUE) {
  if (inherits(x, "mlirt_classic")) x <- x[["fit"]]
  if (!inherits(x, "mlirt_fit") || !is.list(x) || !is_number(x[["format"]])) {
    abort("`fit` must come from mlirt() or estmlirt().")
  }
  x <- in_present_format(x)
  if (needs_draws && draw_count(x) == 0) {
    abort("This fit was stopped during warm-up and has no draws yet. Continue it with extend().")
  }
  if (needs_draws && is_unfinished(x)) {
    abort("This fit was stopped before it had its standard errors. Finish it with extend().")
  }
  x
}

with_scale <- function(fit, scaling = "latent", mean = 0, sd = 1) {
  fit$scale <- new_scale(scaling, mean, sd, traits = trait_names(fit$spec))
  fit$diagnostics <- NULL
  fit
}
