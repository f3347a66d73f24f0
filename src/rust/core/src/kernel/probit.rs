//! Normal-ogive probabilities on lanes: one-sided for binary items, an interval for graded ones.

use super::elementary::ROUND;
use super::tables::{LOG_CDF, MILLS};
use super::{InstructionSet, Isa, Lanes, Pack, VectorTask, LANES};
use crate::math::normal;
use std::f32::consts::LOG2_E;

const TABLE_START: f32 = -6.5;
const PIECE_WIDTH: f32 = 1.5;

/// log Phi(x) and its derivative.
#[inline(always)]
pub fn log_cdf<S: Isa>(x: Lanes<S>) -> (Lanes<S>, Lanes<S>) {
    // Past the table's right end the value stays at log Phi(5.5), which is -2e-8.
    let position = x.affine(1.0 / PIECE_WIDTH, -TABLE_START / PIECE_WIDTH - 0.5).min(x.fill(7.499));
    let piece = position + ROUND;
    let t = position - (piece - ROUND);
    let degree = LOG_CDF.len() - 1;
    let mut slope = piece.lookup(&LOG_CDF[degree]);
    let mut value = slope.mul_add(t, piece.lookup(&LOG_CDF[degree - 1]));
    for power in (0..degree - 1).rev() {
        slope = slope.mul_add(t, value);
        value = value.mul_add(t, piece.lookup(&LOG_CDF[power]));
    }
    slope = slope * (1.0 / PIECE_WIDTH);
    let margin = piece - ROUND;
    if margin.any_negative() {
        let mut terms = [value.store(), slope.store()];
        mend_left_tail(&margin.store(), &x.store(), &mut terms);
        return (x.with(&terms[0]), x.with(&terms[1]));
    }
    (value, slope)
}

#[cold]
#[inline(never)]
fn mend_left_tail(margin: &Pack, x: &Pack, terms: &mut [Pack; 2]) {
    for lane in (0..LANES).filter(|&lane| margin[lane] < 0.0) {
        terms[0][lane] = normal::log_cdf(f64::from(x[lane])) as f32;
        terms[1][lane] = normal::log_cdf_slope(f64::from(x[lane])) as f32;
    }
}

/// log p for p = Phi(upper) - Phi(lower), with phi(upper) / p and phi(lower) / p.
pub struct Interval<S: Isa> {
    pub log_p: Lanes<S>,
    pub at_upper: Lanes<S>,
    pub at_lower: Lanes<S>,
}

/// phi(x) and Phi(-|x|). Both stop falling near |x| = 12, short of subnormal numbers.
#[inline(always)]
fn density_and_tail<S: Isa>(x: Lanes<S>) -> (Lanes<S>, Lanes<S>) {
    const LOG2_PEAK: f32 = -1.325_748;
    let distance = x.abs().min(x.fill(12.0));
    let density = (distance * distance).affine(-0.5 * LOG2_E, LOG2_PEAK).exp2();
    let t = x.fill(4.0) / (distance + 4.0) - 0.6;
    (density, density * t.polynomial(&MILLS))
}

#[inline(always)]
pub fn log_interval<S: Isa>(lower: Lanes<S>, upper: Lanes<S>) -> Interval<S> {
    let (upper_density, upper_tail) = density_and_tail(upper);
    let (lower_density, lower_tail) = density_and_tail(lower);
    // Phi(x) = 1/2 + sign(x) (1/2 - Phi(-|x|)); the halves are summed apart so that they cancel.
    let (upper_sign, lower_sign) = (upper & -0.0, lower & -0.0);
    let straddle = (upper_sign | 0.5) - (lower_sign | 0.5);
    let p = straddle + ((lower_tail ^ lower_sign) - (upper_tail ^ upper_sign));
    let inverse = p.fill(1.0) / p;
    let interval = Interval {
        log_p: p.ln(),
        at_upper: upper_density * inverse,
        at_lower: lower_density * inverse,
    };
    // Single precision fails for an interval far out in a tail, or so narrow that its ends cancel.
    let margin = p - upper_tail.affine(4e-3, 1e-22);
    if margin.any_negative() {
        let mut terms =
            [interval.log_p.store(), interval.at_upper.store(), interval.at_lower.store()];
        mend_interval(&margin.store(), &lower.store(), &upper.store(), &mut terms);
        return Interval {
            log_p: p.with(&terms[0]),
            at_upper: p.with(&terms[1]),
            at_lower: p.with(&terms[2]),
        };
    }
    interval
}

#[cold]
#[inline(never)]
fn mend_interval(margin: &Pack, lower: &Pack, upper: &Pack, terms: &mut [Pack; 3]) {
    for lane in (0..LANES).filter(|&lane| margin[lane] < 0.0) {
        let lower = f64::from(lower[lane]);
        // Two thresholds can round to the same number; the category keeps a positive width.
        let upper = f64::from(upper[lane]).max(lower + 1e-7);
        let log_p = normal::log_interval(lower, upper);
        terms[0][lane] = log_p as f32;
        terms[1][lane] = (normal::log_pdf(upper) - log_p).exp() as f32;
        terms[2][lane] = (normal::log_pdf(lower) - log_p).exp() as f32;
    }
}

/// The sum of log Phi and its derivative over the whole packs of `values`: the bare cost of the
/// link function, against which a sweep is measured.
pub fn link_checksum(instructions: InstructionSet, values: &[f32]) -> f32 {
    struct Checksum<'a>(&'a [Pack]);

    impl VectorTask for Checksum<'_> {
        type Output = f32;

        #[inline(always)]
        fn run<S: Isa>(self, simd: S) -> f32 {
            let mut total = Lanes::splat(simd, 0.0);
            for pack in self.0 {
                let (value, slope) = log_cdf(Lanes::load(simd, pack));
                total += value + slope;
            }
            total.store().iter().sum()
        }
    }

    let whole = values.len() / LANES * LANES;
    instructions.run(Checksum(bytemuck::cast_slice(&values[..whole])))
}

#[cfg(test)]
mod tests {
    use super::*;
    use statrs::distribution::{ContinuousCDF, Normal};

    struct Evaluate(Pack, f32);

    impl VectorTask for Evaluate {
        type Output = [Pack; 5];

        #[inline(always)]
        fn run<S: Isa>(self, simd: S) -> Self::Output {
            let x = Lanes::load(simd, &self.0);
            let (value, slope) = log_cdf(x);
            let interval = log_interval(x - self.1, x);
            [value, slope, interval.log_p, interval.at_upper, interval.at_lower].map(Lanes::store)
        }
    }

    /// Calls `check` with x in [-40, 40] and the five results there, on every instruction set.
    fn scan(width: f32, check: impl Fn(f32, [f64; 5])) {
        for instructions in [InstructionSet::Portable, InstructionSet::detect()] {
            for start in 0..2000 {
                // Lanes are spread out, so that most packs mix the table with its tails.
                let x: Pack = std::array::from_fn(|lane| {
                    -40.0 + (start + 2000 * lane) as f32 * (80.0 / (2000 * LANES) as f32)
                });
                let terms = instructions.run(Evaluate(x, width));
                for lane in 0..LANES {
                    check(x[lane], terms.map(|term| f64::from(term[lane])));
                }
            }
        }
    }

    fn assert_close(found: f64, exact: f64, tolerance: f64, x: f32) {
        assert!(
            (found - exact).abs() <= tolerance * (1.0 + exact.abs()),
            "at {x}: {found} for {exact}"
        );
    }

    #[test]
    fn one_sided_matches_statrs() {
        scan(1.0, |x, terms| {
            let wide = f64::from(x);
            // statrs underflows left of -37.5; there the scalar path, checked against R, stands in.
            let exact =
                if x > -37.0 { Normal::standard().cdf(wide).ln() } else { normal::log_cdf(wide) };
            assert_close(terms[0], exact, 1e-6, x);
            assert_close(terms[1], (normal::log_pdf(wide) - exact).exp(), 2e-5, x);
        });
    }

    #[test]
    fn interval_matches_the_scalar_path() {
        for (width, tolerance) in
            [(1e-4, 1e-6), (0.01, 1e-4), (0.3, 3e-6), (3.0, 2e-6), (1e4, 2e-6)]
        {
            scan(width, |x, terms| {
                let (lower, upper) = (f64::from(x - width), f64::from(x));
                let exact = normal::log_interval(lower, upper);
                assert_close(terms[2], exact, tolerance, x);
                let density = |end: f64| (normal::log_pdf(end) - exact).exp();
                assert_close(terms[3], density(upper), 10.0 * tolerance, x);
                assert_close(terms[4], density(lower), 10.0 * tolerance, x);
            });
        }
    }
}
