//! The cross-products of the traits with the design: all that the regression needs of them.

use super::{Rescale, Sweep};
use crate::math::{dot, row, row_mut};
use ndarray::Array2;

#[derive(Debug, Clone)]
pub struct TraitSums {
    pub persons: f64,
    /// theta'theta.
    pub squares: f64,
    /// X'theta; the first entry is the sum of the traits.
    pub fixed: Vec<f64>,
    /// Z'theta, a row per random effect and a column per group.
    pub groups: Array2<f64>,
}

impl TraitSums {
    pub fn new(sweep: Sweep, theta: &[f32]) -> Self {
        let design = &sweep.model.design;
        let theta = &theta[..sweep.model.persons()];
        let whole = || {
            let fixed =
                (0..design.fixed.nrows()).map(|column| dot(row(&design.fixed, column), theta));
            (sum_of_squares(theta), fixed.collect())
        };
        let by_group = || {
            let Some(factor) = &design.factor else {
                return Array2::zeros((0, 0));
            };
            let mut sums = Array2::zeros((factor.effects(), factor.groups));
            for effect in 0..factor.effects() {
                add_by_group(
                    row_mut(&mut sums, effect),
                    &factor.group,
                    row(&factor.columns, effect),
                    theta,
                );
            }
            sums
        };
        let ((squares, fixed), groups) =
            if sweep.parallel { rayon::join(whole, by_group) } else { (whole(), by_group()) };
        Self { persons: theta.len() as f64, squares, fixed, groups }
    }

    /// The map to traits with mean zero and SD one (divisor N - 1).
    pub fn standardising(&self) -> Rescale {
        let origin = self.fixed[0] / self.persons;
        let variance = (self.squares - origin * self.fixed[0]) / (self.persons - 1.0);
        Rescale { origin, unit: variance.max(1e-12).sqrt() }
    }

    /// The sums of the traits divided by `unit`.
    pub fn divide(&mut self, unit: f64) {
        self.squares /= unit * unit;
        self.fixed.iter_mut().for_each(|sum| *sum /= unit);
        self.groups *= 1.0 / unit;
    }
}

fn sum_of_squares(theta: &[f32]) -> f64 {
    let mut sums = [0.0; 8];
    for chunk in theta.chunks(8) {
        for (sum, &value) in sums.iter_mut().zip(chunk) {
            *sum += f64::from(value) * f64::from(value);
        }
    }
    sums.iter().sum()
}

/// Neighbours are often in one group, and each addition would wait for the last. So four distant
/// stretches of persons take turns.
fn add_by_group(sums: &mut [f64], group: &[u32], column: &[f64], theta: &[f32]) {
    let stretch = theta.len() / 4;
    let (group, column) = (&group[..theta.len()], &column[..theta.len()]);
    let mut add =
        |person: usize| sums[group[person] as usize] += column[person] * f64::from(theta[person]);
    for person in 0..stretch {
        for turn in 0..4 {
            add(turn * stretch + person);
        }
    }
    (4 * stretch..theta.len()).for_each(add);
}
