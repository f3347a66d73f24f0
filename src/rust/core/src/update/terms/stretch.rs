//! The SDs of correlated coefficients, each moved together with its coefficients.

use super::part::Part;
use super::step::{Local, Step};
use crate::math::gaussian::Quadratic;
use crate::math::random::Random;
use crate::state::TermEffects;
use crate::update::Workspace;

impl Part<'_> {
    /// Each SD and its coefficients are multiplied by one factor.
    pub(super) fn stretch(
        self,
        drawn: &mut TermEffects,
        work: &mut Workspace,
        here: &[Local],
        random: &mut Random,
    ) {
        let (term, mut standard) = (self.term, vec![0.0; here.len()]);
        let line = |index: usize| {
            term.class[index / term.width] as usize * term.width + index % term.width
        };
        for (unit, column, index) in self.coefficients() {
            standard[index] =
                drawn.coefficients[index] / drawn.covariances[term.class[unit] as usize].sd(column);
        }
        let by_line = |locals: &[Local]| {
            let mut sums = vec![[0.0; 3]; term.classes * term.width];
            for (_, _, index) in self.coefficients() {
                let (sum, [value, first, second], z) =
                    (&mut sums[line(index)], locals[index], standard[index]);
                *sum = [sum[0] + value, sum[1] + first * z, sum[2] + second * z * z];
            }
            sums
        };
        let changes = |sizes: &[f64]| -> Vec<f64> {
            standard.iter().enumerate().map(|(k, z)| z * sizes[line(k)]).collect()
        };
        let guide = |line: usize| {
            let sd = drawn.covariances[line / term.width].sd(line % term.width);
            Quadratic { precision: 1.0, linear: -sd }
        };
        let here = by_line(here);
        let guides: Vec<Quadratic> = (0..here.len()).map(guide).collect();
        let propose = |(&here, &guide)| Step::propose(here, guide, random);
        let steps: Vec<Step> = here.iter().zip(&guides).map(propose).collect();
        let there =
            by_line(&self.lines().evaluate(self.sweep, work, &changes(&Step::sizes(&steps))));
        let (prior, whole, mut taken) =
            (&self.sweep.model.priors.covariance, 0..term.width, vec![0.0; steps.len()]);
        for (line, step) in steps
            .iter()
            .enumerate()
            .filter(|(line, _)| self.slice.columns.contains(&(line % term.width)))
        {
            let covariance = &mut drawn.covariances[line / term.width];
            let mut trial = covariance.clone();
            *trial.sd_mut(line % term.width) += step.size;
            let [after, before] =
                [&trial, &*covariance].map(|at| at.log_prior(prior, std::slice::from_ref(&whole)));
            if trial.sd(line % term.width) > 1e-10
                && step.is_taken(
                    self.sweep.phase,
                    [here[line], there[line]],
                    guides[line],
                    after - before,
                    random,
                )
            {
                (*covariance, taken[line]) = (trial, step.size);
            }
        }
        self.apply(&changes(&taken), drawn, work);
    }
}
