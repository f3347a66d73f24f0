#!/usr/bin/env Rscript
# Writes the polynomial coefficients of the vector kernels. Run it from the project's root.

# Coefficients, lowest power first, of the polynomial that meets `f` at the Chebyshev nodes.
interpolate <- function(f, lower, upper, degree) {
  angle <- pi * (2 * (0:degree) + 1) / (2 * degree + 2)
  nodes <- (lower + upper) / 2 + (upper - lower) / 2 * cos(angle)
  solve(outer(nodes, 0:degree, `^`), f(nodes))
}

rust_array <- function(x) paste0("[", paste(sprintf("%.8e", x), collapse = ", "), "]")

constant <- function(name, comment, x) {
  if (is.matrix(x)) {
    type <- sprintf("[[f32; %d]; %d]", ncol(x), nrow(x))
    value <- paste0("[", paste(apply(x, 1, rust_array), collapse = ", "), "]")
  } else {
    type <- sprintf("[f32; %d]", length(x))
    value <- rust_array(x)
  }
  c("", paste("///", comment), sprintf("pub const %s: %s = %s;", name, type, value))
}

log_cdf <- vapply(0:7, function(piece) {
  interpolate(function(t) pnorm(-6.5 + 1.5 * (piece + 0.5 + t), log.p = TRUE), -0.5, 0.5, 7)
}, numeric(8))

mills <- function(t) {
  x <- 4 * (1 / (t + 0.6) - 1)
  exp(pnorm(-x, log.p = TRUE) - dnorm(x, log = TRUE))
}

normal_ratio <- vapply(0:7, function(piece) {
  interpolate(function(t) {
    outside <- exp(-((piece + 0.5 + t) / 2)^2)
    x <- sqrt(1 - outside)
    -qnorm(outside / (2 + 2 * x)) / x
  }, -0.5, 0.5, 5)
}, numeric(6))

path <- "src/rust/core/src/kernel/tables.rs"
writeLines(c(
  "//! Polynomial coefficients, lowest power first, written by `tools/kernel-tables.R`.",
  "#![allow(clippy::excessive_precision, clippy::approx_constant)]",
  constant(
    "LOG_CDF", "log Phi on eight pieces of [-6.5, 5.5]; a column is a piece, in t on [-0.5, 0.5].",
    log_cdf
  ),
  constant(
    "MILLS", "Phi(-x) / phi(x) for x in [0, 12], in t = 1 / (1 + x / 4) - 0.6.",
    interpolate(mills, -0.35, 0.4, 8)
  ),
  constant(
    "QUANTILE", "Phi^-1((1 + x) / 2) / x on eight pieces of [0, 4], in sqrt(-log(1 - x^2)).",
    normal_ratio
  ),
  constant("EXP2", "2^t on [-0.5, 0.5].", interpolate(function(t) 2^t, -0.5, 0.5, 5)),
  constant(
    "LOG1P", "log(1 + t) / t on [sqrt(1 / 2) - 1, sqrt(2) - 1].",
    interpolate(function(t) log1p(t) / t, sqrt(0.5) - 1, sqrt(2) - 1, 7)
  ),
  constant("LOG1P_OF_ODDS", "The same on [0, 1].", interpolate(function(t) log1p(t) / t, 0, 1, 8))
), path)
quit(status = system2("rustfmt", path))
