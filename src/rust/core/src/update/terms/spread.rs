//! The SDs of uncorrelated coefficients, moved together with them. Where the responses say little
//! of each coefficient, an SD can hardly move given them.

use super::line::Local;
use super::part::Part;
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

/// A class at one value of its SD.
#[derive(Clone, Copy)]
struct Spread {
    sd: f64,
    precision: f64,
    /// See [`Steepened::factor`].
    factor: f64,
    growth: f64,
    inverse_factor: f64,
}

impl Spread {
    fn new(sd: f64, items: Steepened) -> Self {
        let (factor, growth) = items.factor(sd);
        Self { sd, precision: 1.0 / (sd * sd), factor, growth, inverse_factor: 1.0 / factor }
    }

    /// The mean and the variance of a coefficient, were its likelihood normal. That is taken at zero
    /// and under the flattened items, where the curvature is too high by about their factor.
    #[inline(always)]
    fn conditional(&self, [_, first, second]: Local) -> (f64, f64) {
        let variance = 1.0 / (second.max(0.0) * self.inverse_factor + self.precision);
        (first * variance, variance)
    }

    /// One coefficient's part in the derivative of the log density in the log of the SD. `first` is
    /// the likelihood's derivative at its `value`.
    #[inline(always)]
    fn slope(&self, at_zero: Local, value: f64, first: f64) -> f64 {
        let (mean, variance) = self.conditional(at_zero);
        let (of_prior, pull) = (variance * self.precision, value * self.precision);
        let widening = of_prior + 0.5 * self.growth * (1.0 - of_prior);
        (first - pull) * widening * (value + mean) + pull * value - 1.0 + widening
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
            let of_class = |(spread, items): (&Spread, &Steepened)| {
                let of_sd = sweep.model.priors.covariance.of_sd(spread.sd);
                let of_items = items.density(parameters, sums, spread.factor);
                (of_sd.0 + of_items.0, of_sd.1 + spread.growth * of_items.1)
            };
            let mut all: Vec<(f64, f64)> = spreads.iter().zip(&items).map(of_class).collect();
            for (k, &class) in term.class.iter().enumerate() {
                all[class as usize].1 +=
                    spreads[class as usize].slope(at_zero[k], values[k], locals[k][1]);
            }
            if !tuning.is_in_use() {
                all.iter_mut().for_each(|(_, slope)| *slope = 0.0);
            }
            all
        };
        let before = measure(&old, &drawn.coefficients, &here, &test.items, &sums_here);
        let propose = |k: usize| {
            let (walk, sd) = (&walks[k], old[k].sd);
            let proposed = walk.centre(sd, before[k].1) + walk.step(sd) * normal(random);
            Spread::new(proposed.abs().max(1e-10), items[k])
        };
        let new: Vec<Spread> = (0..term.classes).map(propose).collect();
        let (moved, mut gains) = self.transport(&drawn.coefficients, &at_zero, [&old, &new]);
        let mut changes: Vec<f64> = moved.iter().zip(&to_zero).map(|(x, y)| x + y).collect();
        let parameters = set_items(work, &|k| new[k].factor);
        let (there, sums_there) = lines.evaluate_with_items(sweep, work, &changes, by_item);
        let after = measure(&new, &moved, &there, &parameters, &sums_there);
        for ((&class, here), there) in term.class.iter().zip(&here).zip(&there) {
            gains[class as usize] += there[0] - here[0];
        }
        let judge = |(k, gain): (usize, &mut f64)| {
            let forward = walks[k].density(old[k].sd, before[k].1, new[k].sd);
            let reverse = walks[k].density(new[k].sd, after[k].1, old[k].sd);
            *gain += after[k].0 - before[k].0 + (reverse / forward).ln();
            log_uniform(random) < *gain
        };
        let taken: Vec<bool> = gains.iter_mut().enumerate().map(judge).collect();
        let kept = |k: usize| if taken[k] { new[k] } else { old[k] };
        test.items = set_items(work, &|k| kept(k).factor);
        (0..term.classes).for_each(|k| *drawn.covariances[k].sd_mut(0) = kept(k).sd);
        for (k, &class) in term.class.iter().enumerate() {
            (changes[k], here[k]) =
                if taken[class as usize] { (changes[k], there[k]) } else { (0.0, here[k]) };
        }
        self.apply(&changes, drawn, work);
        tuning.learn_strides(self, &gains);
        here
    }

    fn walks(self, at_zero: &[Local], tuning: &SliceTuning) -> Vec<Walk> {
        let mut sums = vec![(0.0, 1e-6); self.term.classes];
        for (&class, local) in self.term.class.iter().zip(at_zero) {
            let (count, information) = &mut sums[class as usize];
            (*count, *information) = (*count + 1.0, *information + local[2].max(0.0));
        }
        let walk = |(k, (count, information)): (usize, (f64, f64))| {
            let stride = tuning.classes[k].log_stride.exp();
            Walk { count, noise: (count / information).min(25.0), stride }
        };
        sums.into_iter().enumerate().map(walk).collect()
    }

    /// The coefficients at the new SDs, and each class's gain in their log prior, with the Jacobian.
    fn transport(
        self,
        values: &[f64],
        at_zero: &[Local],
        [old, new]: [&[Spread]; 2],
    ) -> (Vec<f64>, Vec<f64>) {
        let (mut gains, mut products) = (vec![0.0; old.len()], vec![1.0; old.len()]);
        let variance_ratios: Vec<f64> =
            old.iter().zip(new).map(|(x, y)| (x.sd / y.sd).powi(2)).collect();
        let transport = |((&class, &local), &value): ((&u32, &Local), &f64)| {
            let k = class as usize;
            let (before, after) = (old[k].conditional(local), new[k].conditional(local));
            let widening = after.1 / before.1;
            let moved = after.0 + widening.sqrt() * (value - before.0);
            gains[k] += 0.5 * (value * value * old[k].precision - moved * moved * new[k].precision);
            // One logarithm for each overflow, instead of one for each coefficient.
            products[k] *= widening * variance_ratios[k];
            if !(1e-150..1e150).contains(&products[k]) {
                gains[k] += 0.5 * std::mem::replace(&mut products[k], 1.0_f64).ln();
            }
            moved
        };
        let moved = self.term.class.iter().zip(at_zero).zip(values).map(transport).collect();
        gains.iter_mut().zip(products).for_each(|(gain, product)| *gain += 0.5 * product.ln());
        (moved, gains)
    }
}
