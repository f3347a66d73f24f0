//! Multivariate normal distributions given by their precision matrix.

use super::random::{normal, Random};
use linfa_linalg::cholesky::CholeskyInplace;
use ndarray::linalg::general_mat_mul;
use ndarray::{s, Array2, ArrayViewMut2, Axis};

/// A matrix of over twice this size is factored in panels of this many columns.
const PANEL: usize = 32;

/// The Cholesky factor L of a precision matrix P = L L'.
#[derive(Debug, Clone, Default)]
pub struct Precision {
    size: usize,
    lower: super::Short,
}

impl Precision {
    /// Factors the lower triangle of `matrix`; `None` if it is not positive definite.
    pub fn of(matrix: &Array2<f64>) -> Option<Self> {
        let mut precision = Self::default();
        precision.factor(matrix.nrows(), |row, column| matrix[[row, column]]).then_some(precision)
    }

    /// Factors the matrix whose lower triangle `entry` gives; false if it is not positive definite.
    pub fn factor(&mut self, size: usize, entry: impl Fn(usize, usize) -> f64) -> bool {
        self.size = size;
        self.lower.resize(size * size, 0.0);
        for row in 0..size {
            for column in 0..=row {
                self.lower[row * size + column] = entry(row, column);
            }
        }
        let factor = |mut view: ArrayViewMut2<f64>| match size > 2 * PANEL {
            true => factor_in_panels(view).is_some(),
            false => view.cholesky_inplace_dirty().is_ok(),
        };
        ArrayViewMut2::from_shape((size, size), &mut self.lower[..]).is_ok_and(factor)
            && (0..size).all(|k| self.at(k, k).is_finite())
    }

    #[inline]
    pub fn at(&self, row: usize, column: usize) -> f64 {
        self.lower[row * self.size + column]
    }

    /// Replaces a gradient g by L^-1 g, the Newton step in units of the distribution's SDs.
    #[inline]
    pub fn whiten(&self, vector: &mut [f64]) {
        let (lower, size) = (&self.lower[..], self.size);
        for row in 0..size {
            let known: f64 = (0..row).map(|k| lower[row * size + k] * vector[k]).sum();
            vector[row] = (vector[row] - known) * (1.0 / lower[row * size + row]);
        }
    }

    /// Replaces a step z in units of SDs by L'^-1 z, the step itself.
    #[inline]
    pub fn colour(&self, vector: &mut [f64]) {
        let (lower, size) = (&self.lower[..], self.size);
        for row in (0..size).rev() {
            let known: f64 = (row + 1..size).map(|k| lower[k * size + row] * vector[k]).sum();
            vector[row] = (vector[row] - known) * (1.0 / lower[row * size + row]);
        }
    }

    /// Undoes [`Self::colour`].
    pub fn standardise(&self, step: &mut [f64]) {
        for row in 0..self.size {
            let (earlier, own) = step[..=row].split_at_mut(row);
            let lower = &self.lower[row * self.size..];
            earlier.iter_mut().zip(lower).for_each(|(x, entry)| *x += entry * own[0]);
            own[0] *= lower[row];
        }
    }

    /// Replaces `linear` by a draw from the normal distribution with mean P^-1 `linear`.
    pub fn draw(&self, linear: &mut [f64], random: &mut Random) {
        self.whiten(linear);
        for value in linear.iter_mut() {
            *value += normal(random);
        }
        self.colour(linear);
    }

    /// The same, with this correlation with `old` if that is such a draw (Adler 1981).
    pub fn redraw(
        &self,
        linear: &mut [f64],
        old: &mut [f64],
        correlation: f64,
        random: &mut Random,
    ) {
        self.whiten(linear);
        self.standardise(old);
        let sd = (1.0 - correlation * correlation).sqrt();
        for (mean, old) in linear.iter_mut().zip(old) {
            *mean += correlation * (*old - *mean) + sd * normal(random);
        }
        self.colour(linear);
    }

    pub fn log_determinant(&self) -> f64 {
        (0..self.size).map(|k| 2.0 * self.at(k, k).ln()).sum()
    }
}

/// Leaves nearly all the work to matrix products, which are much faster than a row at a time.
#[inline(never)]
fn factor_in_panels(mut matrix: ArrayViewMut2<f64>) -> Option<()> {
    let (size, mut corner) = (matrix.nrows(), Precision::default());
    for first in (0..size).step_by(PANEL) {
        let width = PANEL.min(size - first);
        let rest = matrix.slice_mut(s![first.., ..first + width]);
        let (known, mut panel) = rest.split_at(Axis(1), first);
        general_mat_mul(-1.0, &known, &known.slice(s![..width, ..]).t(), 1.0, &mut panel);
        corner.factor(width, |row, column| panel[[row, column]]).then_some(())?;
        let mut inverse = Array2::eye(width);
        inverse.as_slice_mut()?.chunks_mut(width).for_each(|row| corner.whiten(row));
        let (mut top, mut below) = panel.split_at(Axis(0), width);
        below.assign(&below.dot(&inverse));
        for ((row, column), entry) in top.indexed_iter_mut() {
            *entry = if column <= row { corner.at(row, column) } else { 0.0 };
        }
    }
    Some(())
}

/// The log density `linear x - precision x^2 / 2`, up to a constant.
#[derive(Debug, Clone, Copy, Default)]
pub struct Quadratic {
    pub precision: f64,
    pub linear: f64,
}

impl Quadratic {
    /// Multiplies in a normal density of `offset + slope x` with mean zero.
    pub fn include(&mut self, offset: f64, slope: f64, variance: f64) {
        self.precision += slope * slope / variance;
        self.linear -= slope * offset / variance;
    }

    /// An exact step, on a line where the density is normal.
    pub fn draw(&self, random: &mut Random) -> f64 {
        self.linear / self.precision + normal(random) / self.precision.sqrt()
    }

    pub fn at(&self, x: f64) -> f64 {
        x * (self.linear - 0.5 * self.precision * x)
    }
}

impl std::ops::AddAssign for Quadratic {
    fn add_assign(&mut self, other: Self) {
        self.precision += other.precision;
        self.linear += other.linear;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn panels_give_the_factor_of_a_large_matrix() {
        for size in [2 * PANEL + 1, 3 * PANEL, 150] {
            let lower = Array2::from_shape_fn((size, size), |(row, column)| match row == column {
                true => 2.0 + row as f64 / 50.0,
                false => f64::from(column < row) * ((row * column + row) as f64).sin() / 4.0,
            });
            let mut matrix = lower.dot(&lower.t());
            let found = Precision::of(&matrix).unwrap();
            for ((row, column), expected) in lower.indexed_iter().filter(|(at, _)| at.1 <= at.0) {
                assert!((found.at(row, column) - expected).abs() < 1e-11);
            }
            matrix[[size - 2, size - 2]] -= 30.0;
            assert!(Precision::of(&matrix).is_none());
        }
    }
}
