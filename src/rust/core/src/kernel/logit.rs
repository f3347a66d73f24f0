//! Logistic probabilities on lanes. Each is made in two loops over the rows, the first of which
//! finds the [`odds`]; one loop would be too long a chain for the processor to overlap.

use super::tables::LOG1P_OF_ODDS;
use super::{Isa, Lanes};

/// e^-|x|.
#[inline(always)]
pub fn odds<S: Isa>(x: Lanes<S>) -> Lanes<S> {
    ((x | -0.0).max(x.fill(-60.0)) * std::f32::consts::LOG2_E).exp2()
}

/// log F(x) for the logistic distribution function, with its derivative F(-x).
#[inline(always)]
pub fn log_cdf<S: Isa>(x: Lanes<S>, odds: Lanes<S>) -> (Lanes<S>, Lanes<S>) {
    let (zero, one) = (x.fill(0.0), x.fill(1.0));
    let hazard = x.below(zero).select(one, odds) / (odds + one);
    (x.min(zero) - odds * odds.polynomial(&LOG1P_OF_ODDS), hazard)
}

/// log F(x) + log F(y), with its derivatives F(-x) and F(-y).
#[inline(always)]
pub fn log_cdfs<S: Isa>([x, y]: [Lanes<S>; 2], odds: [Lanes<S>; 2]) -> [Lanes<S>; 3] {
    let (zero, one) = (x.fill(0.0), x.fill(1.0));
    let totals = [odds[0] + one, odds[1] + one];
    let product = totals[0] * totals[1];
    let inverse = one / product;
    [
        x.min(zero) + y.min(zero) - product.ln(),
        x.below(zero).select(one, odds[0]) * totals[1] * inverse,
        y.below(zero).select(one, odds[1]) * totals[0] * inverse,
    ]
}

/// log(1 - e^-width) with its derivative. F(upper) - F(lower) is F(upper) F(-lower) times this
/// factor of their distance, so no interval cancels.
pub fn log_width_factor(width: f64) -> [f32; 2] {
    if width > 60.0 {
        return [0.0; 2];
    }
    let factor = -(-width.max(1e-7)).exp_m1();
    [factor.ln() as f32, ((1.0 - factor) / factor) as f32]
}
