//! The equations' parameters and group effects, following a trait's origin or unit exactly. Only the
//! anchors and the priors then resist a move.

use super::direction::Direction;
use crate::model::{Intercept, Model};
use crate::state::State;
use crate::update::structure::log_prior_in_units;

pub struct Carry {
    variable: usize,
    equation: usize,
    outcome: usize,
    /// The rise of its intercept, and the log of its stretch; one of them is zero.
    shift: f64,
    growth: f64,
}

impl Carry {
    /// `None` if the equations have no parameter that can take up the move.
    pub fn new(model: &Model, variable: usize, direction: Direction, amount: f64) -> Option<Self> {
        let carried = &model.variables[variable];
        let (shift, growth) = match direction {
            Direction::Unit => (0.0, amount),
            Direction::Origin if carried.intercept == Intercept::Free && !carried.predicts => {
                (amount, 0.0)
            }
            _ => return None,
        };
        let (equation, outcome) = model.place_of(variable)?;
        Some(Self { variable, equation, outcome, shift, growth })
    }

    fn units(&self, model: &Model, growth: f64) -> Vec<f64> {
        let mut units = vec![1.0; model.variables.len()];
        let moved = model.variables[self.variable].group_mean.into_iter().chain([self.variable]);
        moved.for_each(|variable| units[variable] = (-growth).exp());
        units
    }

    /// The change of the parameters' log prior, with their Jacobian. That of the traits, their
    /// means and the group effects cancels against their normal densities.
    pub fn prior_gain(&self, model: &Model, state: &State) -> f64 {
        let (regression, priors) = (&state.regressions[self.equation], &model.priors);
        let (intercept, sd) =
            (regression.coefficients[[self.outcome, 0]], regression.residual[0].sd(self.outcome));
        let in_units = log_prior_in_units(model, state, self.equation);
        let of_intercept = priors.of_mean(self.equation, (self.outcome, 0));
        let density = |shift: f64, growth: f64| {
            of_intercept.log_density(intercept + shift)
                + (priors.covariance.of_sd(sd * growth.exp()).0 + growth)
                + in_units(&self.units(model, growth))
        };
        density(self.shift, self.growth) - density(0.0, 0.0)
    }

    pub fn apply(&self, model: &Model, state: &mut State) {
        state.regressions[self.equation].coefficients[[self.outcome, 0]] += self.shift;
        if let Some(mean) = model.variables[self.variable].group_mean {
            state.of_mut(model, mean).iter_mut().for_each(|x| *x *= self.growth.exp() as f32);
        }
        state.stretch_equations(model, &self.units(model, self.growth));
    }
}
