//! Where uncorrelated coefficients go when their SD changes: each keeps its place in a normal
//! approximation of its conditional distribution.

use super::steepen::Steepened;
use super::step::Local;

/// A class at one value of its SD.
#[derive(Clone, Copy)]
pub struct Spread {
    pub sd: f64,
    precision: f64,
    /// See [`Steepened::factor`].
    pub factor: f64,
    pub growth: f64,
}

impl Spread {
    pub fn new(sd: f64, items: Steepened) -> Self {
        let (factor, growth) = items.factor(sd);
        Self { sd, precision: 1.0 / (sd * sd), factor, growth }
    }

    /// The mean and the variance of a coefficient, were its likelihood normal. That is taken at zero
    /// and under the flattened items, where the curvature is too high by about their factor.
    #[inline(always)]
    fn conditional(self, [_, first, second]: Local) -> (f64, f64) {
        let variance = 1.0 / (second.max(0.0) * (1.0 / self.factor) + self.precision);
        (first * variance, variance)
    }

    /// These coefficients' part in the derivative of the log density in the log of the SD, with the
    /// likelihood `here` at their values.
    pub fn slope(self, at_zero: &[Local], values: &[f64], here: &[Local]) -> f64 {
        let part = |((&at_zero, &value), here): ((&Local, &f64), &Local)| {
            let (mean, variance) = self.conditional(at_zero);
            let (of_prior, pull) = (variance * self.precision, value * self.precision);
            let widening = of_prior + 0.5 * self.growth * (1.0 - of_prior);
            (here[1] - pull) * widening * (value + mean) + pull * value - 1.0 + widening
        };
        at_zero.iter().zip(values).zip(here).map(part).sum()
    }

    /// Moves the values to their places under `new`. Returns the gain in their log prior, with the
    /// Jacobian.
    pub fn transport(self, new: Self, at_zero: &[Local], values: &mut [f64]) -> f64 {
        let (mut gain, mut product, narrowing) = (0.0, 1.0_f64, (self.sd / new.sd).powi(2));
        for (&local, value) in at_zero.iter().zip(values) {
            let (before, after) = (self.conditional(local), new.conditional(local));
            let widening = after.1 / before.1;
            let moved = after.0 + widening.sqrt() * (*value - before.0);
            gain += *value * *value * self.precision - moved * moved * new.precision;
            *value = moved;
            // One logarithm for each overflow, instead of one for each coefficient.
            product *= widening * narrowing;
            if !(1e-150..1e150).contains(&product) {
                gain += std::mem::replace(&mut product, 1.0).ln();
            }
        }
        0.5 * (gain + product.ln())
    }
}
