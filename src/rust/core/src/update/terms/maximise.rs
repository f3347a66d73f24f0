//! The M-steps of the terms that need the responses.

use super::part::Part;
use super::step::Local;
use crate::math::gaussian::Quadratic;
use crate::state::TermEffects;
use crate::update::scatter::SMALLEST_SD;
use crate::update::Workspace;

impl Part<'_> {
    pub(super) fn maximise_coefficients(
        self,
        drawn: &mut TermEffects,
        work: &mut Workspace,
        gain: f64,
    ) {
        let flat = vec![Quadratic::default(); self.term.count()];
        let steps = self.lines().maximise(self.sweep, work, &flat, gain);
        self.apply(&steps, drawn, work);
    }

    /// Each SD as the factor on its standardised coefficients. Where the responses say little of
    /// each coefficient, the usual step from their squares hardly moves, and this one does.
    pub(super) fn maximise_spread(
        self,
        drawn: &mut TermEffects,
        work: &mut Workspace,
        here: &[Local],
        gain: f64,
    ) {
        let term = self.term;
        let line = |unit: usize, column: usize| term.class[unit] as usize * term.width + column;
        // The first and minus the second derivative in the relative change of each SD.
        let mut sums = vec![(0.0, 0.0); term.classes * term.width];
        for (unit, column, index) in self.coefficients() {
            let (sum, value) = (&mut sums[line(unit, column)], drawn.coefficients[index]);
            *sum =
                (sum.0 + here[index][1] * value, sum.1 + here[index][2].max(0.0) * value * value);
        }
        let grow = |(line, (first, second)): (usize, (f64, f64))| {
            let sd = drawn.covariances[line / term.width].sd_mut(line % term.width);
            let growth =
                (gain * first / (second + 1.0)).clamp(-0.5, 0.5).max(SMALLEST_SD / *sd - 1.0);
            *sd *= 1.0 + growth;
            growth
        };
        let growths: Vec<f64> = sums.into_iter().enumerate().map(grow).collect();
        let mut changes = vec![0.0; term.count()];
        for (unit, column, index) in self.coefficients() {
            changes[index] = growths[line(unit, column)] * drawn.coefficients[index];
        }
        self.apply(&changes, drawn, work);
    }
}
