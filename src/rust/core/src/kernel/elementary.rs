//! The exponential and the logarithm on lanes, which pulp does not have.

use super::isa::apart;
use super::tables::{EXP2, LOG1P};
use super::{Isa, Lanes};
use std::f32::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

/// Adding this rounds a small number to an integer, and leaves that integer in the lowest bits.
pub const ROUND: f32 = 12_582_912.0;

impl<S: Isa> Lanes<S> {
    /// A polynomial in each lane, from its coefficients with the lowest power first.
    #[inline(always)]
    pub fn polynomial<const N: usize>(self, coefficients: &[f32; N]) -> Self {
        let mut value = self.fill(coefficients[N - 1]);
        for power in (0..N - 1).rev() {
            value = value.mul_add(self, self.fill(coefficients[power]));
        }
        value
    }

    /// 2^x for x in [-125, 125].
    #[inline(always)]
    pub fn exp2(self) -> Self {
        apart!(self.simd, {
            let rounded = self + ROUND;
            let fraction = self - (rounded - ROUND);
            fraction.polynomial(&EXP2).add_bits(rounded.bits_to_exponent())
        })
    }

    /// e^x, saturating at e^-60 and e^60, far from slow subnormal numbers and from overflow.
    #[inline(always)]
    pub fn exp(self) -> Self {
        (self.clamp(-60.0, 60.0) * LOG2_E).exp2()
    }

    /// The natural logarithm of positive normal numbers.
    #[inline(always)]
    pub fn ln(self) -> Self {
        apart!(self.simd, {
            // x = 2^e m with m between sqrt(1/2) and sqrt(2); `exponent` holds e 2^23 as an integer.
            let exponent = self.sub_bits(self.fill(FRAC_1_SQRT_2)) & f32::NEG_INFINITY;
            let excess = self.sub_bits(exponent) - 1.0;
            let whole = exponent.bits_to_float() * (LN_2 / 8_388_608.0);
            excess.polynomial(&LOG1P).mul_add(excess, whole)
        })
    }
}
