//! A covariance matrix given the vectors that it describes, by slice sampling.

use super::Phase;
use crate::math::random::Random;
use crate::math::{slice, triangle};
use crate::state::Covariance;

/// The number of some vectors, and the lower triangle of the sum of their products.
pub struct Scatter {
    pub count: f64,
    pub products: Vec<f64>,
    /// Whether the correlations are held where they are.
    pub orthogonal: bool,
}

impl Scatter {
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
