//! All the axes of an equation's traits at once, where only a few items with zero loadings pin them.
//!
//! The traits are multiplied by exp(A), for a matrix A with zeros on its diagonal, and the equation
//! follows. Each item's free loadings follow by their own part of A, which leaves the likelihood of
//! most items alone. All these maps have a determinant of one, and -A undoes them.

use super::direction::{is_worthwhile, Direction};
use super::leaks::leaks;
use crate::math::random::Random;
use crate::math::triangle;
use crate::model::{Equation, Intercept, Item, Level, Model, Role};
use crate::state::{sandwich, State};
use crate::update::items::ItemPriors;
use crate::update::newton::Newton;
use crate::update::scatter::Scatter;
use crate::update::structure::{log_prior_of_matrices, scatters, unit_slopes, units_of};
use crate::update::{Goal, Sweep, Workspace};
use ndarray::{Array2, Axis};

/// No entry of A is proposed with a lower precision than this, in the traits' units.
const LEAST_PRECISION: f64 = 10.0;

#[derive(Debug, Clone)]
pub struct Axes {
    equation: usize,
    /// Of its outcomes, in [`Level::traits`].
    pub(super) positions: Vec<usize>,
    /// The entries of A that are not zero.
    entries: Vec<(usize, usize)>,
    /// Sets of outcomes, each with the items whose loadings of free sign are on just those.
    followers: Vec<(Vec<usize>, Vec<usize>)>,
    /// The items whose likelihood changes.
    held: Vec<usize>,
    pub correlation: f64,
}

fn exponential(matrix: &Array2<f64>) -> Array2<f64> {
    let size: f64 = matrix.iter().map(|x| x.abs()).sum();
    let halvings = (8.0 * size).log2().ceil().clamp(0.0, 30.0) as i32;
    let (small, identity) = (matrix * 0.5_f64.powi(halvings), Array2::eye(matrix.nrows()));
    let series =
        (1..=9).rev().fold(identity.clone(), |rest, k| small.dot(&rest) / f64::from(k) + &identity);
    (0..halvings).fold(series, |half, _| half.dot(&half))
}

/// Where an item's loading on a variable is among its parameters, if that has a free sign.
fn free_loading(item: &Item, variable: usize) -> Option<usize> {
    item.loading(variable).filter(|&k| item.roles[k] == Role::AnySign)
}

/// Whether adding a multiple of `source` to `target` changes the item's linear predictor.
fn leaks_from(item: &Item, target: usize, source: usize) -> bool {
    item.loading(target).is_some()
        && free_loading(item, target).and(free_loading(item, source)).is_none()
}

impl Axes {
    pub fn find(model: &Model, level: &Level, index: usize, equation: &Equation) -> Option<Self> {
        let (positions, outcomes) = (model.closed_outcomes(level, equation)?, &equation.outcomes);
        let is_free = |variable: usize| model.variables[variable].intercept == Intercept::Free;
        if outcomes.iter().any(|&k| {
            !model.variables[k].stretches
                || model.variables[k].is_scaled
                || !equation.dispersion.is_empty()
                || model.is_linked(k)
                || is_free(k) != is_free(outcomes[0])
        }) {
            return None;
        }
        let pairs = (0..outcomes.len()).flat_map(|k| (0..outcomes.len()).map(move |l| (k, l)));
        let entries: Vec<_> = pairs
            .filter(|&(k, l)| {
                k != l && is_worthwhile(level, outcomes[k], Direction::Shear(positions[l]))
            })
            .collect();
        let (mut followers, mut held) =
            (std::collections::BTreeMap::<_, Vec<_>>::new(), Vec::new());
        for item in level.items.iter() {
            let free = (0..outcomes.len()).filter(|&k| free_loading(item, outcomes[k]).is_some());
            followers.entry(free.collect::<Vec<_>>()).or_default().push(item.index);
            if entries.iter().any(|&(k, l)| leaks_from(item, outcomes[k], outcomes[l])) {
                held.push(item.index);
            }
        }
        let followers = followers.into_iter().filter(|(free, _)| free.len() > 1).collect();
        (!entries.is_empty()).then_some(Self {
            equation: index,
            positions,
            entries,
            followers,
            held,
            correlation: 0.0,
        })
    }

    /// The workspace must hold the items' log-likelihoods.
    pub fn run(
        &mut self,
        sweep: Sweep,
        state: &mut State,
        work: &mut Workspace,
        goal: Goal,
        random: &mut Random,
    ) {
        let (model, equation) = (sweep.model, &sweep.model.equations[self.equation]);
        let mut resisting = Vec::new();
        if equation.orthogonal {
            resisting = scatters(sweep, crate::state::Predictor::new(model, state, self.equation));
        }
        let (Some(here), before) = self.aim(sweep, state, work, &resisting, goal) else {
            return;
        };
        let (step, mut generator) =
            (here.step(goal, self.correlation, random), Array2::zeros([self.positions.len(); 2]));
        self.entries.iter().zip(&step).for_each(|(&entry, &value)| generator[entry] = value);
        let (map, mut trial) = (exponential(&generator), state.clone());
        self.move_items(model, work.level, &generator, &mut trial.tests[work.level].items);
        resisting.iter_mut().for_each(|class| class.products = sandwich(&map, &class.products));
        let (there, after) = match trial.mix(model, self.equation, &map) {
            Some(()) => self.aim(sweep, &trial, work, &resisting, goal),
            None => (None, Vec::new()),
        };
        if here.takes((&step, there), (goal, sweep.phase), &mut self.correlation, random) {
            *state = trial;
            state.stretch(
                model,
                &units_of(model, equation, &state.regressions[self.equation].residual[0]),
            );
            for (&item, (after, before)) in self.held.iter().zip(after.iter().zip(before)) {
                work.log_likelihoods[item] += after - before;
            }
        }
        work.read_traits(sweep, state);
    }

    fn move_items(
        &self,
        model: &Model,
        level: usize,
        generator: &Array2<f64>,
        parameters: &mut [f64],
    ) {
        let outcomes = &model.equations[self.equation].outcomes;
        for (free, items) in &self.followers {
            let map = exponential(&-generator.select(Axis(0), free).select(Axis(1), free));
            for item in items.iter().map(|&item| model.levels[level].items.get(item)) {
                let places: Vec<usize> =
                    free.iter().filter_map(|&k| item.loading(outcomes[k])).collect();
                let own = &mut parameters[item.parameters()];
                let moved =
                    places.iter().map(|&k| own[k]).collect::<ndarray::Array1<_>>().dot(&map);
                places.iter().zip(moved).for_each(|(&k, value)| own[k] = value);
            }
        }
    }

    /// The proposal from a state, whose residuals have these scatters if they are held orthogonal;
    /// and the held items' log-likelihoods. It does not depend on the traits' units.
    fn aim(
        &self,
        sweep: Sweep,
        state: &State,
        work: &mut Workspace,
        resisting: &[Scatter],
        goal: Goal,
    ) -> (Option<Newton>, Vec<f64>) {
        let (model, level) = (sweep.model, &sweep.model.levels[work.level]);
        let (equation, regression) =
            (&model.equations[self.equation], &state.regressions[self.equation]);
        let (outcomes, parameters) = (&equation.outcomes, &state.tests[work.level].items);
        work.read_traits(sweep, state);
        work.read_items(model, state);
        let sums = leaks(sweep, work, &self.held, &self.positions);
        let log_likelihoods: Vec<f64> = sums.iter().map(|sums| sums[0]).collect();
        let mut value = log_likelihoods.iter().sum::<f64>()
            + log_prior_of_matrices(model, state, self.equation)
            + ItemPriors::new(model, state, work.level).of_located(parameters);
        for (factor, drawn) in equation.factors.iter().zip(&regression.factors) {
            for class in &drawn.covariances {
                value -= factor.blocks.iter().map(|block| class.log_jacobian(block)).sum::<f64>();
            }
        }
        let loading = |item: &Item, k: usize| {
            item.loading(outcomes[k]).map_or(0.0, |at| parameters[item.parameters().start + at])
        };
        let (count, sd) = (self.entries.len(), |k: usize| regression.residual[0].sd(k));
        let (mut gradient, mut curvature) = (vec![0.0; count], Array2::zeros((count, count)));
        let pair = |k: usize, l: usize| triangle(k.max(l), k.min(l));
        for (item, sums) in self.held.iter().map(|&item| level.items.get(item)).zip(&sums) {
            let leak = |&(k, l): &(usize, usize)| {
                if leaks_from(item, outcomes[k], outcomes[l]) {
                    loading(item, k)
                } else {
                    0.0
                }
            };
            let leaks: Vec<f64> = self.entries.iter().map(leak).collect();
            for (row, &(_, l)) in
                self.entries.iter().enumerate().filter(|&(row, _)| leaks[row] != 0.0)
            {
                gradient[row] += leaks[row] * sums[1 + l];
                for (column, &(_, other)) in self.entries[..=row].iter().enumerate() {
                    curvature[[row, column]] +=
                        leaks[row] * leaks[column] * sums[1 + outcomes.len() + pair(l, other)];
                }
            }
        }
        let (in_units, matrix) =
            (unit_slopes(model, state, self.equation), regression.residual[0].matrix());
        for (row, &(k, l)) in self.entries.iter().enumerate() {
            if goal == Goal::Draw {
                gradient[row] += in_units[k] * matrix[pair(k, l)] / sd(k).powi(2);
            }
            curvature[[row, row]] += LEAST_PRECISION * (sd(l) / sd(k)).powi(2);
            let precision =
                if goal == Goal::Draw { (sd(l) / model.priors.loading.sd).powi(2) } else { 0.0 };
            for (_, items) in
                self.followers.iter().filter(|(free, _)| free.contains(&k) && free.contains(&l))
            {
                for item in items.iter().map(|&item| level.items.get(item)) {
                    let offset = loading(item, l) - model.priors.loading.mean / sd(l);
                    gradient[row] += precision * loading(item, k) * offset;
                    if !equation.orthogonal {
                        curvature[[row, row]] += precision * loading(item, k).powi(2);
                    }
                }
            }
            for (class, scatter) in regression.residual.iter().zip(resisting) {
                gradient[row] -= scatter.products[pair(k, l)] / class.sd(k).powi(2);
                curvature[[row, row]] += scatter.count * (class.sd(l) / class.sd(k)).powi(2);
                if let Some(column) = self.entries[..row].iter().position(|&entry| entry == (l, k))
                {
                    curvature[[row, column]] += scatter.count;
                }
            }
        }
        for (class, scatter) in regression.residual.iter().zip(resisting) {
            value += class.log_likelihood(scatter.count, &scatter.products);
        }
        (Newton::new(value, gradient, &curvature), log_likelihoods)
    }
}
