//! The group effects' SDs and correlations and the trait's unit, by slice sampling with the group
//! effects integrated out.
//!
//! The working scale holds the residual SD at one. Drawing a new unit for traits, items and
//! coefficients together (Liu and Sabatti 2000) is the same as drawing that SD.

use super::collapsed::Collapsed;
use super::{Covariance, Phase, Regression, Sweep, TraitSums};
use crate::math::gaussian::Quadratic;
use crate::math::random::Random;
use crate::math::{add_scaled, dot, row, row_mut, slice, triangle};
use crate::model::Design;
use crate::Model;
use ndarray::Array2;

/// A slice's first interval, in mean absolute steps.
const WIDTH_IN_STEPS: f64 = 5.0;

#[derive(Debug, Clone)]
pub struct VarianceTuning {
    /// The slice width of each entry of the [`Covariance`].
    pub widths: Vec<f64>,
}

impl VarianceTuning {
    pub fn new(model: &Model) -> Self {
        let effects = model.design.factor.as_ref().map_or(0, |factor| factor.effects());
        Self { widths: vec![0.5; triangle(effects, 0)] }
    }
}

/// The density of the traits given the fixed effects, as a function of the variances.
struct Residuals<'a> {
    model: &'a Model,
    persons: f64,
    /// r'r and Z'r, for r = theta - X gamma.
    squares: f64,
    by_group: Array2<f64>,
    collapsed: Collapsed,
    whitened: Vec<f64>,
}

impl<'a> Residuals<'a> {
    fn new(model: &'a Model, sums: &TraitSums, slopes: &[f64]) -> Self {
        let Design { fixed_products, factor, .. } = &model.design;
        let (mut squares, mut by_group) = (sums.squares, sums.groups.clone());
        for (k, &slope) in slopes.iter().enumerate() {
            squares +=
                slope * (dot(&row(fixed_products, k + 1)[1..], slopes) - 2.0 * sums.fixed[k + 1]);
            if let Some(factor) = factor {
                for effect in 0..factor.effects() {
                    add_scaled(
                        row_mut(&mut by_group, effect),
                        -slope,
                        factor.with_fixed(effect, k + 1),
                    );
                }
            }
        }
        let whitened = vec![0.0; by_group.len()];
        Self {
            model,
            persons: sums.persons,
            squares,
            by_group,
            collapsed: Collapsed::default(),
            whitened,
        }
    }

    /// The log-likelihood at the residual SD `unit`, plus the log prior of `covariance / unit^2`.
    fn log_density(&mut self, covariance: &Covariance, unit: f64) -> f64 {
        let (mut density, mut squares) = (-self.persons * unit.ln(), self.squares);
        if let Some(factor) = &self.model.design.factor {
            density += self.collapsed.factor(&factor.products, covariance, unit);
            self.collapsed.whiten(|effect| row(&self.by_group, effect), &mut self.whitened);
            squares -= dot(&self.whitened, &self.whitened);
            density += covariance.log_prior(&self.model.priors.covariance, &factor.blocks, unit);
        }
        density - 0.5 * squares.max(0.0) / (unit * unit)
    }
}

impl Regression {
    /// Updates the covariance matrix, and returns the trait's new unit, which the caller applies
    /// to the traits and the items. `item_prior` is their prior in the log of that unit.
    pub fn update_variances(
        &mut self,
        sweep: Sweep,
        sums: &TraitSums,
        item_prior: Quadratic,
        tuning: &mut VarianceTuning,
        random: &mut Random,
    ) -> f64 {
        let mut residuals = Residuals::new(sweep.model, sums, &self.slopes);
        let mut density = residuals.log_density(&self.covariance, 1.0);
        for block in sweep.model.design.factor.iter().flat_map(|factor| &factor.blocks) {
            for (row, column) in
                block.clone().flat_map(|row| (block.start..=row).map(move |column| (row, column)))
            {
                let (entry, mut trial) = (triangle(row, column), self.covariance.clone());
                let (start, width) = (trial.values[entry], &mut tuning.widths[entry]);
                let (lowest, highest) = if row == column { (0.0, 1e6) } else { (-1.0, 1.0) };
                (self.covariance.values[entry], density) =
                    slice::sample(start, density, *width, random, |value| {
                        if value <= lowest || value >= highest {
                            return f64::NEG_INFINITY;
                        }
                        trial.values[entry] = value;
                        residuals.log_density(&trial, 1.0)
                    });
                if sweep.phase != Phase::Sampling {
                    *width += 0.05
                        * (WIDTH_IN_STEPS * (self.covariance.values[entry] - start).abs() - *width);
                }
            }
        }

        let prior = sweep.model.priors.fixed;
        let shrinking = (self.slopes.len() + self.covariance.size) as f64;
        let other_terms = |log_unit: f64| {
            let factor = (-log_unit).exp();
            let squares: f64 =
                self.slopes.iter().map(|slope| (slope * factor - prior.mean).powi(2)).sum();
            item_prior.at(log_unit) - 0.5 * squares / prior.variance() - shrinking * log_unit
        };
        let width = 3.0 / sums.persons.sqrt();
        let width = if sweep.phase == Phase::Climbing { width.max(0.2) } else { width };
        let (log_unit, _) =
            slice::sample(0.0, density + other_terms(0.0), width, random, |log_unit| {
                residuals.log_density(&self.covariance, log_unit.exp()) + other_terms(log_unit)
            });
        let unit = log_unit.exp();
        self.covariance.divide_sds(unit);
        self.slopes.iter_mut().for_each(|slope| *slope /= unit);
        unit
    }
}
