//! One iterate of stochastic EM: a few sweeps, each with an M-step that goes part of the way.

use super::sweep::Updates;
use crate::state::State;
use crate::update::{Goal, Phase, Sweep};
use crate::{Model, Result};

/// The share of the way that the M-steps of one iterate go together.
const GAIN: f64 = 0.4;

/// An estimate can drift for long, so the items' curvature is measured again this often.
const CURVATURE_INTERVAL: usize = 40;

/// In standard errors, the iterates' mean has a bias in proportion to an M-step's share over the
/// root of the number of persons. Its Monte Carlo error for each sweep does not depend on that
/// share. So a small study takes smaller steps and more of them.
fn sweeps(model: &Model) -> usize {
    (120.0 / (model.persons().units() as f64).sqrt()).round().clamp(1.0, 6.0) as usize
}

pub fn goal(model: &Model) -> Goal {
    Goal::Maximise(GAIN / sweeps(model) as f64)
}

/// The starting values come from the sampler, whose priors keep them finite.
pub fn iterate(
    sweep: Sweep,
    updates: &mut Updates,
    state: &mut State,
    number: usize,
    curvature_weight: Option<f64>,
) -> Result<f64> {
    if sweep.phase == Phase::Climbing {
        return updates.sweep(sweep, state, Goal::Draw, curvature_weight);
    }
    let mut weight = curvature_weight.or((number % CURVATURE_INTERVAL == 0).then_some(0.3));
    (0..sweeps(sweep.model)).try_fold(0.0, |_, part| {
        let part_sweep = Sweep { stream: sweep.stream.child(part), ..sweep };
        updates.sweep(part_sweep, state, goal(sweep.model), weight.take())
    })
}
