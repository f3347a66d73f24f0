//! The means and SDs of groups that took different items, with their traits and those items.
//!
//! Only the items that groups share link their scales, and each group's traits and items hold each
//! other in place. Here every unit keeps its standardised residual, and every item its slope and
//! difficulty relative to its own takers, so that only the links resist.

use super::slopes::slopes;
use super::takers::Takers;
use crate::math::random::Random;
use crate::math::{add_scaled, dot};
use crate::model::{sums_by, Equation, Item, Level, Model, Role};
use crate::state::State;
use crate::update::hamiltonian::Hamiltonian;
use crate::update::items::{is_representable, ItemPriors};
use crate::update::{Sweep, Workspace};

const MOST_STEPS: usize = 3;
const MOST_COORDINATES: usize = 60;

/// Its coordinates are the changes of the [`Takers`]' coefficients, and of the logs of their SDs.
#[derive(Debug, Clone)]
pub struct Links {
    equation: usize,
    /// Of the trait, in [`Level::traits`].
    position: usize,
    takers: Takers,
    /// The factors whose groups each lie in one residual class, with those classes. Their effects
    /// stretch with the class.
    nested: Vec<(usize, Vec<u32>)>,
    pub hamiltonian: Hamiltonian,
}

impl Links {
    pub fn find(model: &Model, level: &Level, index: usize, equation: &Equation) -> Option<Self> {
        let [position] = model.closed_outcomes(level, equation)?[..] else {
            return None;
        };
        let takers = Takers::find(model, level, equation)
            .filter(|_| !model.is_linked(equation.outcomes[0]))?;
        let nested = equation.factors_within_classes();
        let size = takers.columns.len() + takers.classes.len();
        (1..=MOST_COORDINATES).contains(&size).then(|| Self {
            equation: index,
            position,
            takers,
            nested,
            hamiltonian: Hamiltonian::new(size),
        })
    }

    /// The workspace must hold the items' log-likelihoods.
    pub fn run(
        &mut self,
        sweep: Sweep,
        state: &mut State,
        work: &mut Workspace,
        random: &mut Random,
    ) {
        if !self.hamiltonian.is_ready(sweep.phase) {
            return;
        }
        let (mut hamiltonian, mut end) = (self.hamiltonian.clone(), None);
        let line = Line::new(self, sweep.model, state);
        let density = |point: &[f64], gradient: &mut [f64]| {
            let Some(trial) = line.at(point) else {
                return f64::NEG_INFINITY;
            };
            work.read_traits(sweep, &trial);
            work.read_items(sweep.model, &trial);
            let (slopes, mut sums) = slopes(sweep, work, self.position);
            gradient.fill(0.0);
            let value = line.of_equation(point, &trial, &slopes, gradient)
                + line.of_items(point, &trial, &mut sums, gradient);
            end = Some((trial, sums));
            value
        };
        let mut point = vec![0.0; self.takers.columns.len() + self.takers.classes.len()];
        let is_taken = hamiltonian.run(&mut point, (sweep.phase, MOST_STEPS), random, density);
        if let Some((trial, sums)) = end.filter(|_| is_taken) {
            *state = trial;
            work.set_log_likelihoods(sweep.model, &sums);
        }
        self.hamiltonian = hamiltonian;
        work.read_traits(sweep, state);
    }
}

/// The states that the coordinates reach from one.
struct Line<'a> {
    links: &'a Links,
    model: &'a Model,
    equation: &'a Equation,
    start: &'a State,
    /// Each unit's residual with the effects of the nested factors.
    spread: Vec<f32>,
}

impl<'a> Line<'a> {
    fn new(links: &'a Links, model: &'a Model, start: &'a State) -> Self {
        let predictor = crate::state::Predictor::new(model, start, links.equation);
        let (equation, all) = (predictor.equation, 0..predictor.equation.units());
        let mut spread = predictor.residuals(all.clone()).swap_remove(0);
        links.nested.iter().for_each(|&(factor, _)| {
            predictor.add_factor(factor, 0, all.clone(), 1.0, &mut spread)
        });
        Self { links, model, equation, start, spread }
    }

    /// By residual class, the factor on its SD.
    fn factors(&self, point: &[f64]) -> Vec<f64> {
        let (takers, mut factors) =
            (&self.links.takers, vec![1.0; self.equation.class_sizes.len()]);
        takers
            .classes
            .iter()
            .zip(&point[takers.columns.len()..])
            .for_each(|(&class, x)| factors[class] = x.exp());
        factors
    }

    /// Each item on the trait, with its loading's position and its takers' means and shares.
    fn items(&self) -> impl Iterator<Item = (&'a Item, usize, (&'a [f64], &'a [f64]))> {
        let (takers, items) = (&self.links.takers, &self.model.levels[self.equation.level].items);
        items
            .on(self.equation.outcomes[0])
            .map(|(item, k)| (item, k, takers.means[item.index].split_at(takers.columns.len())))
    }

    /// What the coefficients that move predict for takers with these means.
    fn centre(&self, state: &State, means: &[f64]) -> f64 {
        let coefficients = &state.regressions[self.links.equation].coefficients;
        self.links
            .takers
            .columns
            .iter()
            .zip(means)
            .map(|(&column, mean)| mean * coefficients[[0, column]])
            .sum()
    }

    fn at(&self, point: &[f64]) -> Option<State> {
        let (links, equation, factors) = (self.links, self.equation, self.factors(point));
        let mut trial = self.start.clone();
        let values = trial.of_mut(self.model, equation.outcomes[0]);
        for ((value, spread), &class) in values.iter_mut().zip(&self.spread).zip(&equation.class) {
            *value += spread * (factors[class as usize] - 1.0) as f32;
        }
        for (&column, &change) in links.takers.columns.iter().zip(point) {
            add_scaled(
                trial.of_mut(self.model, equation.outcomes[0]),
                change as f32,
                &equation.fixed[column].values,
            );
            trial.regressions[links.equation].coefficients[[0, column]] += change;
        }
        let regression = &mut trial.regressions[links.equation];
        regression
            .residual
            .iter_mut()
            .zip(&factors)
            .for_each(|(class, factor)| *class.sd_mut(0) *= factor);
        for (factor, classes) in &links.nested {
            for ((_, group), effect) in regression.factors[*factor].effects.indexed_iter_mut() {
                *effect *= factors[classes[group] as usize];
            }
        }
        for (item, loading, (means, shares)) in self.items() {
            let centres = [self.start, &trial].map(|state| self.centre(state, means));
            let own = &mut trial.tests[equation.level].items[item.parameters()];
            let before = own[loading] * centres[0];
            if !matches!(item.roles[loading], Role::Fixed(_)) {
                item.family.stretch(&mut own[loading], (-dot(shares, &point[means.len()..])).exp());
            }
            if item.has_free_difficulty() {
                item.shift(own, own[loading] * centres[1] - before);
            }
            is_representable(item, own).then_some(())?;
        }
        Some(trial)
    }

    /// The log prior of the equation's parameters and nested effects, with their Jacobian. That of
    /// the traits cancels against their density. Adds to the gradient, with the traits' `slopes`.
    fn of_equation(
        &self,
        point: &[f64],
        trial: &State,
        slopes: &[f32],
        gradient: &mut [f64],
    ) -> f64 {
        let (links, equation, priors) = (self.links, self.equation, &self.model.priors);
        let (regression, mut value) = (&trial.regressions[links.equation], 0.0);
        let (in_columns, in_classes) = gradient.split_at_mut(links.takers.columns.len());
        for (&column, gradient) in links.takers.columns.iter().zip(in_columns) {
            let coefficient = regression.coefficients[[0, column]];
            let prior = priors.of_mean(links.equation, (0, column));
            value += prior.log_density(coefficient);
            *gradient += dot(slopes, &equation.fixed[column].values)
                - (coefficient - prior.mean) / prior.variance();
        }
        let factors = self.factors(point);
        let mut by_class = sums_by(&equation.class, factors.len(), slopes, &self.spread);
        by_class.iter_mut().zip(&factors).for_each(|(sum, factor)| *sum *= factor);
        for (index, classes) in &links.nested {
            let (factor, drawn) = (&equation.factors[*index], &regression.factors[*index]);
            let precisions: Vec<_> =
                drawn.covariances.iter().map(crate::state::Covariance::inverse).collect();
            for (group, (effects, &class)) in
                drawn.effects.columns().into_iter().zip(classes).enumerate()
            {
                let entries = precisions[factor.class[group] as usize].indexed_iter();
                let square: f64 =
                    entries.map(|((i, j), weight)| weight * effects[i] * effects[j]).sum();
                let (weight, count) = (factor.weight(group as u32), effects.len() as f64);
                value += weight * (count * factors[class as usize].ln() - 0.5 * square);
                by_class[class as usize] += weight * (count - square);
            }
        }
        for (&class, gradient) in links.takers.classes.iter().zip(in_classes) {
            let sd = regression.residual[class].sd(0);
            let (density, in_log) = priors.covariance.of_sd(sd);
            value += density + sd.ln();
            *gradient += by_class[class] + in_log + 1.0;
        }
        value
    }

    /// The items' log-likelihood and log prior, with their Jacobian. Adds to the gradient.
    fn of_items(
        &self,
        point: &[f64],
        trial: &State,
        sums: &mut [f64],
        gradient: &mut [f64],
    ) -> f64 {
        let (priors, mut value) = (ItemPriors::new(self.model, trial, self.equation.level), 0.0);
        for (item, loading, (means, shares)) in self.items() {
            let (own, sums) = (
                &trial.tests[self.equation.level].items[item.parameters()],
                &mut sums[item.sums()],
            );
            value += sums[0] + priors.log_density(item, own, &mut sums[1..]);
            let in_difficulty = if item.has_free_difficulty() {
                sums[1..][item.thresholds()].iter().sum()
            } else {
                0.0
            };
            add_scaled(gradient, own[loading] * in_difficulty, means);
            let mut in_log_slope =
                own[loading] * (sums[1 + loading] + in_difficulty * self.centre(trial, means));
            match item.roles[loading] {
                Role::Fixed(_) => continue,
                Role::AnySign => {
                    value -= dot(shares, &point[means.len()..]);
                    in_log_slope += 1.0;
                }
                _ => {}
            }
            add_scaled(&mut gradient[means.len()..], -in_log_slope, shares);
        }
        value
    }
}
