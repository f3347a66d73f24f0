//! Changes of a trait's origin and unit, which leave the likelihood alone.

use super::State;
use crate::math::row_mut;
use crate::math::threads::both;
use crate::model::{Equation, Model};

impl Equation {
    /// What a coefficient is multiplied by when each variable is divided by its unit.
    pub fn stretch_factor(&self, outcome: usize, latent: &[usize], units: &[f64]) -> f64 {
        latent.iter().map(|&variable| units[variable]).product::<f64>()
            / units[self.outcomes[outcome]]
    }
}

/// In halves, as two threads mostly have them cached.
fn change_each(values: &mut [f32], change: impl Fn(f32) -> f32 + Sync) {
    let count = values.len();
    let (first, second) = values.split_at_mut(count / 2);
    let run = |half: &mut [f32]| half.iter_mut().for_each(|value| *value = change(*value));
    both(count, || run(first), || run(second));
}

impl State {
    /// Divides each variable by its unit, and changes everything that is measured in that unit.
    pub fn stretch(&mut self, model: &Model, units: &[f64]) {
        for (variable, &unit) in units.iter().enumerate().filter(|(_, &unit)| unit != 1.0) {
            let factor = (1.0 / unit) as f32;
            change_each(self.of_mut(model, variable), |value| value * factor);
            self.populations[variable].mean[0] += unit.ln();
            self.populations[variable].location /= unit;
            self.rescaled[variable].unit *= unit;
            for (level, item, loading) in model.items_on(variable) {
                item.family
                    .stretch(&mut self.tests[level].items[item.parameters().start + loading], unit);
            }
        }
        self.stretch_equations(model, units);
    }

    /// The part of [`Self::stretch`] that changes the equations' parameters and group effects.
    pub fn stretch_equations(&mut self, model: &Model, units: &[f64]) {
        for (equation, regression) in model.equations.iter().zip(&mut self.regressions) {
            for ((outcome, column), value) in regression.coefficients.indexed_iter_mut() {
                *value *= equation.stretch_factor(outcome, &equation.fixed[column].latent, units);
            }
            for (outcome, &variable) in equation.outcomes.iter().enumerate() {
                regression
                    .residual
                    .iter_mut()
                    .for_each(|class| *class.sd_mut(outcome) /= units[variable]);
            }
            for (factor, drawn) in equation.factors.iter().zip(&mut regression.factors) {
                for (k, effect) in factor.effects.iter().enumerate() {
                    let by = equation.stretch_factor(
                        effect.outcome,
                        &factor.columns[effect.column].latent,
                        units,
                    );
                    drawn.covariances.iter_mut().for_each(|class| *class.sd_mut(k) *= by);
                    row_mut(&mut drawn.effects, k).iter_mut().for_each(|value| *value *= by);
                }
            }
        }
    }

    /// Subtracts `origin` from a trait, and `a origin` from its items' thresholds.
    pub fn shift(&mut self, model: &Model, variable: usize, origin: f64) {
        change_each(self.of_mut(model, variable), |value| value - origin as f32);
        self.rescaled[variable].origin += origin * self.rescaled[variable].unit;
        for (level, item, loading) in model.items_on(variable) {
            let item_values = &mut self.tests[level].items[item.parameters()];
            item.shift(item_values, -(item_values[loading] * origin));
        }
    }
}
