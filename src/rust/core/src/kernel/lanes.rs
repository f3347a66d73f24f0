//! One `f32` for each person of a pack, with arithmetic on all of them at once.

use super::Isa;
use crate::math::{Pack, LANES};
use bytemuck::{cast, Zeroable};
use std::ops::{Add, AddAssign, BitAnd, BitOr, BitXor, Div, Mul, Sub};

#[derive(Clone, Copy)]
pub struct Lanes<S: Isa> {
    pub(super) simd: S,
    parts: S::Wide,
}

/// Builds lanes from an expression on each native vector of the operands.
macro_rules! each {
    ($simd:expr, |$($part:ident = $lanes:ident),*| $value:expr) => {{
        let mut parts = S::Wide::zeroed();
        for k in 0..parts.as_ref().len() {
            $(let $part = $lanes.parts.as_ref()[k];)*
            parts.as_mut()[k] = $value;
        }
        Lanes { simd: $simd, parts }
    }};
}

macro_rules! operators {
    ($($operator:ident $method:ident $native:ident;)*) => {$(
        impl<S: Isa> $operator for Lanes<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                each!(self.simd, |a = self, b = other| self.simd.$native(a, b))
            }
        }

        impl<S: Isa> $operator<f32> for Lanes<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f32) -> Self {
                self.$method(self.fill(other))
            }
        }
    )*};
}

operators! {
    Add add add_f32s;
    Sub sub sub_f32s;
    Mul mul mul_f32s;
    Div div div_f32s;
    BitAnd bitand and_f32s;
    BitOr bitor or_f32s;
    BitXor bitxor xor_f32s;
}

impl<S: Isa> AddAssign for Lanes<S> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl<S: Isa> Lanes<S> {
    #[inline(always)]
    pub fn splat(simd: S, value: f32) -> Self {
        let mut parts = S::Wide::zeroed();
        parts.as_mut().fill(simd.splat_f32s(value));
        Self { simd, parts }
    }

    #[inline(always)]
    pub fn fill(self, value: f32) -> Self {
        Self::splat(self.simd, value)
    }

    #[inline(always)]
    pub fn load(simd: S, values: &Pack) -> Self {
        Self { simd, parts: cast(*values) }
    }

    /// Other values on the same instruction set.
    #[inline(always)]
    pub fn with(self, values: &Pack) -> Self {
        Self::load(self.simd, values)
    }

    /// Small integers as the lanes' bits, for [`Self::lookup`] and [`Self::bits_to_float`].
    #[inline(always)]
    pub fn with_bits(self, codes: &[i8; LANES]) -> Self {
        let mut wide = [0_i32; LANES];
        for (wide, &code) in wide.iter_mut().zip(codes) {
            *wide = i32::from(code);
        }
        Self { simd: self.simd, parts: cast(wide) }
    }

    /// The value of each lane's bits as a signed integer.
    #[inline(always)]
    pub fn bits_to_float(self) -> Self {
        let mut values = [0.0; LANES];
        for (value, bits) in values.iter_mut().zip(cast::<_, [i32; LANES]>(self.parts)) {
            *value = bits as f32;
        }
        self.with(&values)
    }

    #[inline(always)]
    pub fn store(self) -> Pack {
        cast(self.parts)
    }

    #[inline(always)]
    pub fn add_to(self, total: &mut Pack) {
        *total = (self.with(total) + self).store();
    }

    #[inline(always)]
    pub fn add_product_to(self, other: Self, total: &mut Pack) {
        *total = self.mul_add(other, self.with(total)).store();
    }

    /// `self * factor + term`, fused where the processor can.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, term: Self) -> Self {
        each!(self.simd, |a = self, b = factor, c = term| self.simd.product_plus(a, b, c))
    }

    #[inline(always)]
    pub fn affine(self, factor: f32, term: f32) -> Self {
        self.mul_add(self.fill(factor), self.fill(term))
    }

    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        each!(self.simd, |a = self, b = other| self.simd.min_f32s(a, b))
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        each!(self.simd, |a = self, b = other| self.simd.max_f32s(a, b))
    }

    #[inline(always)]
    pub fn clamp(self, lowest: f32, highest: f32) -> Self {
        self.max(self.fill(lowest)).min(self.fill(highest))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        each!(self.simd, |a = self| self.simd.abs_f32s(a))
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        each!(self.simd, |a = self| self.simd.sqrt(a))
    }

    /// A mask: all bits set where `self < other`, and none where it is not or either is NaN.
    #[inline(always)]
    pub fn below(self, other: Self) -> Self {
        each!(self.simd, |a = self, b = other| cast(self.simd.less_than_f32s(a, b)))
    }

    /// `yes` where this mask is set and `no` elsewhere.
    #[inline(always)]
    pub fn select(self, yes: Self, no: Self) -> Self {
        each!(self.simd, |mask = self, a = yes, b = no| self.simd.blend(mask, a, b))
    }

    /// `table[k]`, with k the lowest three bits of each lane.
    #[inline(always)]
    pub fn lookup(self, table: &[f32; 8]) -> Self {
        each!(self.simd, |index = self| self.simd.lookup(table, index))
    }

    /// Integer addition on the lanes' bits.
    #[inline(always)]
    pub fn add_bits(self, other: Self) -> Self {
        each!(self.simd, |a = self, b = other| cast(self.simd.add_u32s(cast(a), cast(b))))
    }

    /// Integer subtraction on the lanes' bits.
    #[inline(always)]
    pub fn sub_bits(self, other: Self) -> Self {
        each!(self.simd, |a = self, b = other| cast(self.simd.sub_u32s(cast(a), cast(b))))
    }

    /// Moves the lowest bits into the exponent field.
    #[inline(always)]
    pub fn bits_to_exponent(self) -> Self {
        let shift = self.simd.splat_u32s(23);
        each!(self.simd, |a = self| cast(self.simd.wrapping_dyn_shl_u32s(cast(a), shift)))
    }

    #[inline(always)]
    pub fn any_negative(self) -> bool {
        let mut all = self.parts.as_ref()[0];
        for &part in &self.parts.as_ref()[1..] {
            all = self.simd.or_f32s(all, part);
        }
        self.simd.any_negative(all)
    }

    /// The same as `(self * other).add_into(totals)`.
    #[inline(always)]
    pub fn add_product_into(self, other: Self, totals: &mut [f32; 8]) {
        let total: &mut S::f32s = &mut S::as_mut_simd_f32s(totals).0[0];
        let mut all = *total;
        for (&left, &right) in self.parts.as_ref().iter().zip(other.parts.as_ref()) {
            all = self.simd.product_plus(left, right, all);
        }
        *total = all;
    }

    /// Adds the lanes into eight running totals.
    #[inline(always)]
    pub fn add_into(self, totals: &mut [f32; 8]) {
        let mut all = self.parts.as_ref()[0];
        for &part in &self.parts.as_ref()[1..] {
            all = self.simd.add_f32s(all, part);
        }
        let total: &mut S::f32s = &mut S::as_mut_simd_f32s(totals).0[0];
        *total = self.simd.add_f32s(*total, all);
    }
}

/// The least of many lanes. It takes two registers, so that a row need not wait long for the last.
pub struct Least<S: Isa>(S, [S::f32s; 2]);

impl<S: Isa> Least<S> {
    #[inline(always)]
    pub fn new(simd: S, start: f32) -> Self {
        Self(simd, [simd.splat_f32s(start); 2])
    }

    /// In this order of operands, x86 passes over a NaN. NEON keeps it, and neither loses a lane.
    #[inline(always)]
    pub fn include(&mut self, lanes: Lanes<S>) {
        for (k, &part) in lanes.parts.as_ref().iter().enumerate() {
            self.1[k % 2] = self.0.min_f32s(part, self.1[k % 2]);
        }
    }

    /// Also true if a NaN has been kept.
    #[inline(always)]
    pub fn is_below(&self, limit: f32) -> bool {
        let Self(simd, [first, second]) = *self;
        let above = simd.less_than_f32s(simd.splat_f32s(limit), simd.min_f32s(first, second));
        simd.any_negative(cast(simd.not_m32s(above)))
    }
}
