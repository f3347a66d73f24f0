//! The M-step along each whole-trait move.

use super::{Direction, Move, MoveTuning};
use crate::model::{Intercept, Level, Model};
use crate::state::State;
use crate::update::{Sweep, Workspace};

impl MoveTuning {
    /// Goes toward the vertex of a parabola through three values of the likelihood.
    pub fn maximise(&self, sweep: Sweep, state: &mut State, work: &mut Workspace, gain: f64) {
        let (model, level) = (sweep.model, &sweep.model.levels[work.level]);
        for (&step, which) in self.steps.iter().zip(&self.moves) {
            work.fill_field(sweep, state);
            let [below, here, above] = [-step, 0.0, step].map(|amount| {
                let value = which.propose(sweep, state, work, amount, true).0;
                work.read_traits(model, state);
                value
            });
            let (bend, rise) = (2.0 * here - below - above, 0.5 * (above - below));
            if bend > 0.0 && rise.is_finite() {
                let amount = (gain * step * rise / bend).clamp(-0.2, 0.2);
                which.propose(sweep, state, work, amount, true).1.accept(model, state, work);
                if which.carries_equations(model, level) {
                    which.carry_equations(model, level, state, amount);
                }
                work.read_traits(model, state);
            }
        }
    }
}

impl Move {
    /// Whether the equations' parameters can follow exactly, so that only the anchors resist.
    pub(super) fn carries_equations(&self, model: &Model, level: &Level) -> bool {
        let variable = &model.variables[level.traits[self.target]];
        match self.direction {
            Direction::Unit => true,
            Direction::Origin => variable.intercept == Intercept::Free && !variable.predicts,
            _ => false,
        }
    }

    fn carry_equations(&self, model: &Model, level: &Level, state: &mut State, amount: f64) {
        let variable = level.traits[self.target];
        if self.direction == Direction::Unit {
            let mut units = vec![1.0; model.variables.len()];
            units[variable] = (-amount).exp();
            return state.stretch_equations(model, &units);
        }
        for (equation, regression) in model.equations.iter().zip(&mut state.regressions) {
            if let Some(outcome) = equation.outcomes.iter().position(|&own| own == variable) {
                regression.coefficients[[outcome, 0]] += amount;
            }
        }
    }
}
