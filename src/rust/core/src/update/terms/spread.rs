//! The SDs of uncorrelated coefficients, moved together with them. Where the responses say little
//! of each coefficient, an SD can hardly move given them.

use super::line::Local;
use super::part::Part;
use super::placement::Spread;
use super::steepen::Steepened;
use super::tuning::SliceTuning;
use crate::math::random::{log_uniform, normal, Random};
use crate::state::State;
use crate::update::items::ItemPriors;
use crate::update::Workspace;

/// A Langevin step of the SD of `count` coefficients, reflected at zero. `noise` is the variance
/// with which the responses measure a typical one.
struct Walk {
    count: f64,
    noise: f64,
    stride: f64,
}

impl Walk {
    /// The stride times about twice the posterior SD at this value, which stops growing near zero.
    fn step(&self, sd: f64) -> f64 {
        let relative = (2.0 / self.count).sqrt().min(0.5);
        self.stride * relative * (sd * sd + self.noise)
            / (sd + 0.7 * (relative * self.noise).sqrt())
    }

    /// `slope` is the derivative of the log density in the log of the SD.
    fn centre(&self, sd: f64, slope: f64) -> f64 {
        let step = self.step(sd);
        sd + step * (0.5 * step * slope / sd).clamp(-2.0, 2.0)
    }

    fn density(&self, from: f64, slope: f64, to: f64) -> f64 {
        let (step, centre) = (self.step(from), self.centre(from, slope));
        [to - centre, to + centre].iter().map(|x| (-0.5 * (x / step).powi(2)).exp()).sum::<f64>()
            / step
    }
}

impl Part<'_> {
    /// Each class's SD takes a step, and each coefficient keeps its place in its conditional
    /// distribution, as approximated around zero. That is nearly a step with the coefficients
    /// integrated out. Returns the likelihood around each afterwards, which is given if it is known.
    pub(super) fn walk_variances(
        self,
        state: &mut State,
        work: &mut Workspace,
        known: Option<Vec<Local>>,
        tuning: &mut SliceTuning,
        random: &mut Random,
    ) -> Vec<Local> {
        let Self { sweep, term, .. } = self;
        let (lines, priors) = (self.lines(), ItemPriors::new(sweep.model, state, self.level));
        let test = &mut state.tests[self.level];
        let drawn = &mut test.terms[self.index];
        let steepened = |k: usize| Steepened::new(self, &priors, k, tuning.classes[k].steepening());
        let items: Vec<Steepened> = (0..term.classes).map(steepened).collect();
        let by_item = items.iter().any(|items| !items.is_empty());
        let (mut here, sums_here) = match known {
            Some(here) if !by_item => (here, Vec::new()),
            _ => lines.evaluate_with_items(sweep, work, &[], by_item),
        };
        let spread = |k: usize| Spread::new(drawn.covariances[k].sd(0), items[k]);
        let old: Vec<Spread> = (0..term.classes).map(spread).collect();
        let set_items = |work: &mut Workspace, factor: &dyn Fn(usize) -> f64| {
            let mut parameters = test.items.clone();
            (0..term.classes)
                .for_each(|k| items[k].multiply(&mut parameters, factor(k) / old[k].factor));
            if by_item {
                work.table.fill(priors.items, &parameters);
            }
            parameters
        };
        set_items(work, &|_| 1.0);
        let to_zero: Vec<f64> = drawn.coefficients.iter().map(|x| -x).collect();
        let at_zero = lines.evaluate(sweep, work, &to_zero);
        let walks = self.walks(&at_zero, tuning);

        // The log prior of each SD and its items, and the derivative of the whole log density.
        let measure = |spreads: &[Spread],
                       values: &[f64],
                       locals: &[Local],
                       parameters: &[f64],
                       sums: &[f64]| {
            let slopes = term.by_class(|k, run| {
                spreads[k].slope(&at_zero[run.clone()], &values[run.clone()], &locals[run])
            });
            let of_class = |(k, spread): (usize, &Spread)| {
                let of_sd = sweep.model.priors.covariance.of_sd(spread.sd);
                let of_items = items[k].density(parameters, sums, spread.factor);
                let slope = slopes[k] + of_sd.1 + spread.growth * of_items.1;
                (of_sd.0 + of_items.0, if tuning.is_in_use() { slope } else { 0.0 })
            };
            spreads.iter().enumerate().map(of_class).collect::<Vec<_>>()
        };
        let before = measure(&old, &drawn.coefficients, &here, &test.items, &sums_here);
        let propose = |k: usize| {
            let (walk, sd) = (&walks[k], old[k].sd);
            let proposed = walk.centre(sd, before[k].1) + walk.step(sd) * normal(random);
            Spread::new(proposed.abs().max(1e-10), items[k])
        };
        let new: Vec<Spread> = (0..term.classes).map(propose).collect();
        let mut moved = drawn.coefficients.clone();
        let mut gains = term
            .by_class(|k, run| old[k].transport(new[k], &at_zero[run.clone()], &mut moved[run]));
        let mut changes: Vec<f64> = moved.iter().zip(&to_zero).map(|(x, y)| x + y).collect();
        let parameters = set_items(work, &|k| new[k].factor);
        let (there, sums_there) = lines.evaluate_with_items(sweep, work, &changes, by_item);
        let after = measure(&new, &moved, &there, &parameters, &sums_there);
        let of_responses = term.by_class(|_, run| run.map(|k| there[k][0] - here[k][0]).sum());
        let judge = |(k, gain): (usize, &mut f64)| {
            let forward = walks[k].density(old[k].sd, before[k].1, new[k].sd);
            let reverse = walks[k].density(new[k].sd, after[k].1, old[k].sd);
            *gain += of_responses[k] + after[k].0 - before[k].0 + (reverse / forward).ln();
            log_uniform(random) < *gain
        };
        let taken: Vec<bool> = gains.iter_mut().enumerate().map(judge).collect();
        let kept = |k: usize| if taken[k] { new[k] } else { old[k] };
        test.items = set_items(work, &|k| kept(k).factor);
        (0..term.classes).for_each(|k| *drawn.covariances[k].sd_mut(0) = kept(k).sd);
        for (class, run) in term.runs.iter().cloned() {
            if taken[class] {
                here[run.clone()].copy_from_slice(&there[run]);
            } else {
                changes[run].fill(0.0);
            }
        }
        self.apply(&changes, drawn, work);
        tuning.learn_strides(self, &gains);
        here
    }

    fn walks(self, at_zero: &[Local], tuning: &SliceTuning) -> Vec<Walk> {
        let counts = self.term.by_class(|_, run| run.len() as f64);
        let information =
            self.term.by_class(|_, run| at_zero[run].iter().map(|x| x[2].max(0.0)).sum());
        let walk = |k: usize| Walk {
            count: counts[k],
            noise: (counts[k] / (information[k] + 1e-6)).min(25.0),
            stride: tuning.classes[k].log_stride.exp(),
        };
        (0..self.term.classes).map(walk).collect()
    }
}
