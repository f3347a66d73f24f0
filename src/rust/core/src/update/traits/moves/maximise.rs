//! The M-step along each whole-trait move.

use super::MoveTuning;
use crate::math::random::Random;
use crate::state::State;
use crate::update::{Goal, Sweep, Workspace};

impl MoveTuning {
    /// Goes toward the vertex of a parabola through three values of the likelihood.
    pub fn maximise(
        &mut self,
        sweep: Sweep,
        state: &mut State,
        work: &mut Workspace,
        gain: f64,
        random: &mut Random,
    ) {
        self.axes
            .iter_mut()
            .for_each(|axes| axes.run(sweep, state, work, Goal::Maximise(gain), random));
        let model = sweep.model;
        // Over a walk's whole step the likelihood is no parabola, and the fixed point would be off.
        let widest = 1.0 / (model.levels[work.level].units() as f64).sqrt();
        for (step, which) in self.steps.iter().map(|step| step.min(widest)).zip(&self.moves) {
            work.fill_field(sweep, state);
            let [below, here, above] = [-step, 0.0, step].map(|amount| {
                let value = which.propose(sweep, state, work, amount, true).0;
                work.read_traits(sweep, state);
                value
            });
            let (bend, rise) = (2.0 * here - below - above, 0.5 * (above - below));
            if bend > 0.0 && rise.is_finite() {
                let amount = (gain * step * rise / bend).clamp(-0.2, 0.2);
                which.propose(sweep, state, work, amount, true).1.accept(sweep, state, work);
                work.read_traits(sweep, state);
            }
        }
    }
}
