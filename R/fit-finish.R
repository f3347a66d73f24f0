# The last step of a run: what is said about the finished fit.

with_warnings <- function(fit, rule = convergence_rule) {
  force(fit)
  warn_unconverged(fit, rule)
  warn_pressed_slopes(fit)
  fit
}
