//! Logistic probabilities on lanes.

use super::{Isa, Lanes};

/// log F(x) for the logistic distribution function, with its derivative F(-x).
#[inline(always)]
pub fn log_cdf<S: Isa>(x: Lanes<S>) -> (Lanes<S>, Lanes<S>) {
    let (zero, one) = (x.fill(0.0), x.fill(1.0));
    let odds = (x | -0.0).exp();
    let total = odds + one;
    (x.min(zero) - total.ln(), x.below(zero).select(one, odds) / total)
}

/// log(1 - e^-width) with its derivative. F(upper) - F(lower) is F(upper) F(-lower) times this
/// factor of their distance, so no interval cancels.
#[inline(always)]
pub fn log_width_factor<S: Isa>(width: Lanes<S>) -> (Lanes<S>, Lanes<S>) {
    let width = width.max(width.fill(1e-7));
    let rest = (width ^ -0.0).exp();
    let series = width * width.polynomial(&[1.0, -0.5, 1.0 / 6.0, -1.0 / 24.0, 1.0 / 120.0]);
    let factor = width.below(width.fill(0.15)).select(series, width.fill(1.0) - rest);
    (factor.ln(), rest / factor)
}
