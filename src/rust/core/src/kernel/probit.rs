//! Normal-ogive probabilities on lanes: one-sided for binary items, an interval for graded ones.

use super::elementary::ROUND;
use super::lanes::Least;
use super::tables::{LOG_CDF, MILLS};
use super::{Isa, Lanes, Pack, LANES};
use crate::math::normal;
use std::f32::consts::LOG2_E;

const TABLE_START: f32 = -6.5;
/// Just inside the table, because its exact start can round to the piece before the first.
const TABLE_EDGE: f32 = TABLE_START + 0.001;
const PIECE_WIDTH: f32 = 1.5;
const STEP: f32 = 1.0 / PIECE_WIDTH;

/// Where x is in the table: the nearest whole number is its piece.
const POSITION_OF_ZERO: f32 = -TABLE_START / PIECE_WIDTH - 0.5;

/// log Phi and its derivative in the position. Both are wrong left of the table.
#[inline(always)]
fn look_up<S: Isa>(position: Lanes<S>) -> (Lanes<S>, Lanes<S>) {
    // Past the table's right end the value stays at log Phi(5.5), which is -2e-8.
    let position = position.min(position.fill(7.499));
    let piece = position + ROUND;
    let t = position - (piece - ROUND);
    let degree = LOG_CDF.len() - 1;
    let mut slope = piece.lookup(&LOG_CDF[degree]);
    let mut value = slope.mul_add(t, piece.lookup(&LOG_CDF[degree - 1]));
    for power in (0..degree - 1).rev() {
        slope = slope.mul_add(t, value);
        value = value.mul_add(t, piece.lookup(&LOG_CDF[power]));
    }
    (value, slope)
}

/// Puts right those values of log Phi(x), and of its derivative times `factor`,
/// that are left of the table.
#[inline(always)]
pub fn mend_log_cdf<S: Isa>(x: Lanes<S>, factor: Lanes<S>, values: &mut Pack, slopes: &mut Pack) {
    if (x - TABLE_EDGE).any_negative() {
        mend_left_tail(&x.store(), &factor.store(), values, slopes);
    }
}

/// log Phi and its derivative for many rows, in two loops. One would be a chain of dependent
/// instructions too long for the processor to overlap with the next. The left tail is looked for
/// once, at the end.
pub struct TwoSteps<S: Isa> {
    simd: S,
    lowest_position: Least<S>,
}

impl<S: Isa> TwoSteps<S> {
    #[inline(always)]
    pub fn new(simd: S) -> Self {
        Self { simd, lowest_position: Least::new(simd, 0.0) }
    }

    /// Prepares a row for log Phi(sign eta) and its derivative in eta. The lanes' bits in `sign` are
    /// 1, -1 or 0.
    #[inline(always)]
    pub fn start(&mut self, eta: Lanes<S>, sign: Lanes<S>, values: &mut Pack, slopes: &mut Pack) {
        let factor = sign.lookup(&[0.0, STEP, 0.0, 0.0, 0.0, 0.0, 0.0, -STEP]);
        self.place(eta, factor, values, slopes);
    }

    /// The same for a `sign` that is a number.
    #[inline(always)]
    pub fn start_signed(
        &mut self,
        eta: Lanes<S>,
        sign: Lanes<S>,
        values: &mut Pack,
        slopes: &mut Pack,
    ) {
        self.place(eta, sign * STEP, values, slopes);
    }

    #[inline(always)]
    fn place(&mut self, eta: Lanes<S>, factor: Lanes<S>, values: &mut Pack, slopes: &mut Pack) {
        let position = eta.mul_add(factor, eta.fill(POSITION_OF_ZERO));
        self.lowest_position.include(position);
        (*values, *slopes) = (position.store(), factor.store());
    }

    #[inline(always)]
    pub fn finish(&self, values: &mut Pack, slopes: &mut Pack) {
        let (value, slope) = look_up(Lanes::load(self.simd, values));
        (*values, *slopes) = (value.store(), (slope * slope.with(slopes)).store());
    }

    /// Whether any row may need [`mend_log_cdf`], with a margin for rounding.
    #[inline(always)]
    pub fn needs_mending(&self) -> bool {
        self.lowest_position.is_below((TABLE_EDGE + 0.001) / PIECE_WIDTH + POSITION_OF_ZERO)
    }
}

#[cold]
#[inline(never)]
fn mend_left_tail(x: &Pack, factor: &Pack, values: &mut Pack, slopes: &mut Pack) {
    for lane in (0..LANES).filter(|&lane| x[lane] < TABLE_EDGE) {
        values[lane] = normal::log_cdf(f64::from(x[lane])) as f32;
        slopes[lane] = factor[lane] * normal::log_cdf_slope(f64::from(x[lane])) as f32;
    }
}

/// The density stops falling at this distance, short of subnormal numbers.
const FARTHEST: f32 = 12.0;

#[inline(always)]
pub fn density<S: Isa>(x: Lanes<S>) -> Lanes<S> {
    const LOG2_PEAK: f32 = -1.325_748;
    (x * x).min(x.fill(FARTHEST * FARTHEST)).affine(-0.5 * LOG2_E, LOG2_PEAK).exp2()
}

/// Phi(-|x|) / phi(x).
#[inline(always)]
pub fn mills_ratio<S: Isa>(x: Lanes<S>) -> Lanes<S> {
    (x.fill(4.0) / (x.abs().min(x.fill(FARTHEST)) + 4.0) - 0.6).polynomial(&MILLS)
}

/// For p = Phi(upper) - Phi(lower), `terms` become p, phi(upper) / p and phi(lower) / p. They start
/// as Mills's ratio at `upper` and the two densities. `spare` starts as that ratio at `lower`, and
/// becomes the margin for [`finish_interval`].
#[inline(always)]
pub fn start_interval<S: Isa>(
    simd: S,
    [upper, lower]: [&Pack; 2],
    terms: [&mut Pack; 3],
    spare: &mut Pack,
) {
    let (upper_density, lower_density) = (Lanes::load(simd, terms[1]), Lanes::load(simd, terms[2]));
    let upper_tail = upper_density * upper_density.with(terms[0]);
    let lower_tail = lower_density * lower_density.with(spare);
    // Phi(x) = 1/2 + sign(x) (1/2 - Phi(-|x|)); the halves are summed apart so that they cancel.
    let (upper_sign, lower_sign) = (upper_tail.with(upper) & -0.0, upper_tail.with(lower) & -0.0);
    let straddle = (upper_sign | 0.5) - (lower_sign | 0.5);
    let p = straddle + ((lower_tail ^ lower_sign) - (upper_tail ^ upper_sign));
    let inverse = p.fill(1.0) / p;
    *terms[1] = (upper_density * inverse).store();
    *terms[2] = (lower_density * inverse).store();
    *terms[0] = p.store();
    // Single precision fails for an interval far out in a tail, or so narrow that its ends cancel.
    *spare = (p - upper_tail.affine(4e-3, 1e-22)).store();
}

/// Takes the log of p, and puts right the lanes whose `margin` is negative.
#[inline(always)]
pub fn finish_interval<S: Isa>(
    simd: S,
    [upper, lower]: [&Pack; 2],
    terms: [&mut Pack; 3],
    margin: &Pack,
) {
    *terms[0] = Lanes::load(simd, terms[0]).ln().store();
    if Lanes::load(simd, margin).any_negative() {
        mend_interval(margin, lower, upper, terms);
    }
}

#[cold]
#[inline(never)]
fn mend_interval(margin: &Pack, lower: &Pack, upper: &Pack, terms: [&mut Pack; 3]) {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::{InstructionSet, VectorTask};
    use statrs::distribution::{ContinuousCDF, Normal};

    struct Evaluate(Pack, f32);

    impl VectorTask for Evaluate {
        type Output = [Pack; 5];

        #[inline(always)]
        fn run<S: Isa>(self, simd: S) -> Self::Output {
            let x = Lanes::load(simd, &self.0);
            let (lower, [mut value, mut slope]) = (x - self.1, [self.0; 2]);
            let mut link = TwoSteps::new(simd);
            link.start_signed(x, x.fill(1.0), &mut value, &mut slope);
            link.finish(&mut value, &mut slope);
            if link.needs_mending() {
                mend_log_cdf(x, x.fill(1.0), &mut value, &mut slope);
            }
            let [mut log_p, mut up, mut down] =
                [mills_ratio(x), density(x), density(lower)].map(Lanes::store);
            let (mut spare, ends) = (mills_ratio(lower).store(), [&self.0, &lower.store()]);
            start_interval(simd, ends, [&mut log_p, &mut up, &mut down], &mut spare);
            finish_interval(simd, ends, [&mut log_p, &mut up, &mut down], &spare);
            [value, slope, log_p, up, down]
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
