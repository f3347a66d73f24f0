//! A covariance matrix given the vectors that it describes, by slice sampling or by an M-step.

use super::Phase;
use crate::math::random::{log_uniform, normal, uniform, Random};
use crate::math::{slice, triangle};
use crate::state::Covariance;

/// A count of vectors, and the lower triangle of the sum of their outer products.
pub struct Scatter {
    pub count: f64,
    pub products: Vec<f64>,
    /// Whether the correlations are held where they are.
    pub orthogonal: bool,
}

/// With fewer vectors a log SD is too far from normal.
const FEWEST_TO_OVERRELAX: f64 = 12.0;
const CORRELATION: f64 = -0.85;

/// Where maximum likelihood stops short of a singular matrix.
pub const SMALLEST_SD: f64 = 1e-3;
pub const LARGEST_CORRELATION: f64 = 0.999;

impl Scatter {
    /// Goes the share `gain` of the way to the vectors' mean products.
    pub fn maximise(&self, covariance: &mut Covariance, gain: f64) {
        let (size, mut matrix) = (covariance.size, covariance.matrix());
        let entries = || (0..size).flat_map(|row| (0..=row).map(move |column| (row, column)));
        for (k, (row, column)) in entries().enumerate() {
            if row == column || !self.orthogonal {
                matrix[k] += gain * (self.products[k] / self.count - matrix[k]);
            }
        }
        if let Some(new) = Covariance::from_matrix(size, &matrix) {
            for ((value, new), (row, column)) in
                covariance.values.iter_mut().zip(new.values).zip(entries())
            {
                *value = if row == column {
                    new.max(SMALLEST_SD)
                } else {
                    new.clamp(-LARGEST_CORRELATION, LARGEST_CORRELATION)
                };
            }
        }
    }

    /// A single log SD, proposed on the far side of its conditional's mode (Adler 1981). The SD and
    /// the vectors hold each other in place, and this undoes most of that.
    fn overrelax(
        &self,
        start: f64,
        current: f64,
        random: &mut Random,
        density: impl Fn(f64) -> f64,
    ) -> f64 {
        let (guess, step) = (0.5 * (self.products[0] / self.count).ln(), (0.5 / self.count).sqrt());
        let [below, at, above] = [-step, 0.0, step].map(|offset| density(guess + offset));
        let bend = 2.0 * at - below - above;
        let (mode, sd) = (guess + 0.5 * step * (above - below) / bend, step / bend.sqrt());
        let from = (start - mode) / sd;
        let to = CORRELATION * from + (1.0 - CORRELATION * CORRELATION).sqrt() * normal(random);
        let (proposed, reverse) = (mode + sd * to, 0.5 * (to * to - from * from));
        if proposed.abs() < 25.0 && log_uniform(random) < density(proposed) - current + reverse {
            proposed
        } else {
            start
        }
    }

    /// Updates each entry in turn. `log_prior` is a density of the SDs and partial correlations.
    pub fn update(
        &self,
        covariance: &mut Covariance,
        phase: Phase,
        random: &mut Random,
        log_prior: impl Fn(&Covariance) -> f64,
    ) {
        let density = |trial: &Covariance| {
            let in_logs: f64 = (0..trial.size).map(|k| trial.sd(k).ln()).sum();
            trial.log_likelihood(self.count, &self.products) + log_prior(trial) + in_logs
        };
        let width =
            (3.0 / (self.count + 1.0).sqrt()).max(if phase == Phase::Climbing { 0.2 } else { 0.0 });
        let mut current = density(covariance);
        if covariance.size == 1
            && self.count >= FEWEST_TO_OVERRELAX
            && phase != Phase::Climbing
            && uniform(random) < 0.9
        {
            let start = covariance.sd(0).ln();
            *covariance.sd_mut(0) = self
                .overrelax(start, current, random, |x| {
                    density(&Covariance::uncorrelated(&[x.exp()]))
                })
                .exp();
            return;
        }
        // SDs and high correlations depend on each other, and another round costs little.
        for _ in 0..covariance.size.min(3) {
            let first = |row: usize| if self.orthogonal { row } else { 0 };
            for (row, column) in (0..covariance.size)
                .flat_map(|row| (first(row)..=row).map(move |column| (row, column)))
            {
                let (entry, is_sd) = (triangle(row, column), row == column);
                let (start, limit) = if is_sd {
                    (covariance.values[entry].ln(), 25.0)
                } else {
                    (covariance.values[entry], 1.0)
                };
                let value = |x: f64| if is_sd { x.exp() } else { x };
                let drawn = slice::sample(start, current, width, random, |x| {
                    covariance.values[entry] = value(x);
                    if x.abs() < limit {
                        density(covariance)
                    } else {
                        f64::NEG_INFINITY
                    }
                });
                (covariance.values[entry], current) = (value(drawn.0), drawn.1);
            }
        }
    }
}
