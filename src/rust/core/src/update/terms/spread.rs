//! The SDs of a random term, moved together with its coefficients. Where the responses say little
//! of each coefficient, an SD can hardly move given them.

use super::line::{Local, Step};
use super::part::Part;
use crate::math::gaussian::Quadratic;
use crate::math::random::{log_uniform, normal, Random};
use crate::state::TermEffects;
use crate::update::Workspace;

/// A random walk of the SD of `count` coefficients, reflected at zero. `noise` is the variance
/// with which the responses measure a typical one.
struct Walk {
    count: f64,
    noise: f64,
}

impl Walk {
    /// About twice the posterior SD at this value, which stops growing near zero.
    fn step(&self, sd: f64) -> f64 {
        let relative = (2.0 / self.count).sqrt().min(0.5);
        relative * (sd * sd + self.noise) / (sd + 0.7 * (relative * self.noise).sqrt())
    }

    fn density(&self, from: f64, to: f64) -> f64 {
        let step = self.step(from);
        [to - from, to + from].iter().map(|x| (-0.5 * (x / step).powi(2)).exp()).sum::<f64>() / step
    }
}

/// The mean and the variance of a coefficient with this prior variance, were its likelihood normal.
fn conditional([_, first, second]: Local, variance: f64) -> (f64, f64) {
    let own = 1.0 / (second.max(0.0) + 1.0 / variance);
    (first * own, own)
}

impl Part<'_> {
    /// For uncorrelated coefficients: each class's variance takes a step, and each coefficient keeps
    /// its place in its conditional distribution, as approximated around zero. That is nearly a
    /// step with the coefficients integrated out.
    pub(super) fn walk_variances(
        self,
        drawn: &mut TermEffects,
        work: &mut Workspace,
        here: &[Local],
        random: &mut Random,
    ) {
        let (term, prior) = (self.term, &self.sweep.model.priors.covariance);
        let to_zero: Vec<f64> = drawn.coefficients.iter().map(|x| -x).collect();
        let at_zero = self.lines().evaluate(self.sweep, work, &to_zero);
        let mut sums = vec![(0.0, 1e-6); term.classes];
        for (&class, local) in term.class.iter().zip(&at_zero) {
            let (count, information) = &mut sums[class as usize];
            (*count, *information) = (*count + 1.0, *information + local[2].max(0.0));
        }
        let (mut variances, mut gains) = (Vec::new(), Vec::new());
        for (covariance, (count, information)) in drawn.covariances.iter().zip(sums) {
            let (old, walk) =
                (covariance.sd(0), Walk { count, noise: (count / information).min(25.0) });
            let new = (old + walk.step(old) * normal(random)).abs().max(1e-10);
            variances.push([old * old, new * new]);
            gains.push(
                prior.of_sd(new).0 - prior.of_sd(old).0
                    + (walk.density(new, old) / walk.density(old, new)).ln(),
            );
        }
        let mut changes = Vec::with_capacity(term.units);
        for ((&class, &local), &value) in term.class.iter().zip(&at_zero).zip(&drawn.coefficients) {
            let [old, new] = variances[class as usize];
            let (before, after) = (conditional(local, old), conditional(local, new));
            let moved = after.0 + (after.1 / before.1).sqrt() * (value - before.0);
            gains[class as usize] += 0.5
                * ((after.1 * old / (before.1 * new)).ln() + value * value / old
                    - moved * moved / new);
            changes.push(moved - value);
        }
        let there = self.lines().evaluate(self.sweep, work, &changes);
        for ((&class, here), there) in term.class.iter().zip(here).zip(there) {
            gains[class as usize] += there[0] - here[0];
        }
        let taken: Vec<bool> = gains.iter().map(|&gain| log_uniform(random) < gain).collect();
        for ((covariance, variances), &taken) in
            drawn.covariances.iter_mut().zip(variances).zip(&taken)
        {
            if taken {
                *covariance.sd_mut(0) = variances[1].sqrt();
            }
        }
        for (change, &class) in changes.iter_mut().zip(&term.class) {
            *change = if taken[class as usize] { *change } else { 0.0 };
        }
        self.apply(&changes, drawn, work);
    }

    /// For correlated coefficients: each SD and its coefficients are multiplied by one factor.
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
        let propose = |(line, here): (usize, Local)| {
            let sd = drawn.covariances[line / term.width].sd(line % term.width);
            Step::propose(here, Quadratic { precision: 1.0, linear: -sd }, random)
        };
        let steps: Vec<Step> = by_line(here).into_iter().enumerate().map(propose).collect();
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
                && step.is_taken(self.sweep.phase, there[line], after - before, random)
            {
                (*covariance, taken[line]) = (trial, step.size);
            }
        }
        self.apply(&changes(&taken), drawn, work);
    }
}
