//! The terms added to each response: their coefficients, and the variances of the random ones.

mod absorb;
mod line;
mod maximise;
mod prior;
mod spread;
mod transfer;

pub use transfer::update_borrowed_traits;

use super::items::ItemPriors;
use super::scatter::Scatter;
use super::{Goal, Sweep, Workspace};
use crate::math::gaussian::Quadratic;
use crate::math::random::{normal, Random};
use crate::math::triangle;
use crate::model::{Slice, Term, Trade};
use crate::state::{State, TermEffects};
use line::{Lines, Local, Step};
use prior::TermPrior;

/// The prior of more random coefficients than this to a cluster leaves their mean no room to move.
const MOST_TRANSFERRED: usize = 16;

pub fn update_terms(
    sweep: Sweep,
    state: &mut State,
    work: &mut Workspace,
    goal: Goal,
    random: &mut Random,
) {
    let (model, index) = (sweep.model, work.level);
    for (k, term) in model.levels[index].terms.iter().enumerate() {
        for slice in &term.slices {
            let (part, drawn) = (Part { sweep, term, slice }, &mut state.tests[index].terms[k]);
            if term.classes > 0 || goal == Goal::Draw {
                let here = part.update_coefficients(drawn, work, random);
                match (goal, term.classes, term.width) {
                    (Goal::Hold, ..) | (_, 0, _) => {}
                    (Goal::Maximise(gain), ..) => part.maximise_spread(drawn, work, &here, gain),
                    (_, _, 1) => part.carry(drawn, work, &here, random),
                    _ => part.stretch(drawn, work, &here, random),
                }
                if term.classes == 0 || term.units <= MOST_TRANSFERRED * slice.clusters.count {
                    part.transfer(state, (k, None), work, random);
                }
            } else if let Goal::Maximise(gain) = goal {
                part.maximise_coefficients(drawn, work, gain);
                part.transfer(state, (k, Some(gain)), work, random);
            }
            if goal == Goal::Draw || (goal != Goal::Hold && term.classes > 0) {
                part.trade(state, (k, goal.gain()), work, random);
            }
            for absorption in &term.absorptions {
                part.absorb(absorption, state, (k, goal), work, random);
            }
        }
        if goal != Goal::Hold {
            update_covariances(sweep, term, &mut state.tests[index].terms[k], goal.gain(), random);
        }
    }
}

/// Each class's covariance matrix, given its coefficients.
fn update_covariances(
    sweep: Sweep,
    term: &Term,
    drawn: &mut TermEffects,
    gain: Option<f64>,
    random: &mut Random,
) {
    let empty =
        |_| Scatter { count: 0.0, products: vec![0.0; triangle(term.width, 0)], orthogonal: false };
    let mut scatters: Vec<Scatter> = (0..term.classes).map(empty).collect();
    for (own, &class) in drawn.coefficients.chunks(term.width).zip(&term.class) {
        let scatter = &mut scatters[class as usize];
        scatter.count += 1.0;
        for (row, left) in own.iter().enumerate() {
            crate::math::add_scaled(
                &mut scatter.products[triangle(row, 0)..=triangle(row, row)],
                *left,
                own,
            );
        }
    }
    let (prior, whole) = (&sweep.model.priors.covariance, 0..term.width);
    for (scatter, covariance) in scatters.iter().zip(&mut drawn.covariances) {
        match gain {
            Some(gain) => scatter.maximise(covariance, gain),
            None => scatter.update(covariance, sweep.phase, random, |trial| {
                trial.log_prior(prior, std::slice::from_ref(&whole))
            }),
        }
    }
}

/// One slice of a term.
#[derive(Clone, Copy)]
struct Part<'a> {
    sweep: Sweep<'a>,
    term: &'a Term,
    slice: &'a Slice,
}

impl<'a> Part<'a> {
    fn lines(self) -> Lines<'a> {
        Lines { count: self.term.count(), index: &self.slice.coefficient, value: &self.slice.value }
    }

    fn prior(self, drawn: &TermEffects) -> TermPrior<'a> {
        TermPrior::new(self.term, drawn, self.sweep.model.priors.fixed)
    }

    /// Each coefficient of the slice: its unit, its column and its index.
    fn coefficients(self) -> impl Iterator<Item = (usize, usize, usize)> + 'a {
        let (width, columns) = (self.term.width, &self.slice.columns);
        (0..self.term.units).flat_map(move |unit| {
            columns.iter().map(move |&column| (unit, column, unit * width + column))
        })
    }

    /// Adds `changes` to the coefficients and to the offsets.
    fn apply(self, changes: &[f64], drawn: &mut TermEffects, work: &mut Workspace) {
        crate::math::add_scaled(&mut drawn.coefficients, 1.0, changes);
        work.add_offsets(&self.slice.coefficient, &self.slice.value, changes);
    }

    /// A Newton step for each coefficient. Returns the likelihood around each afterwards.
    fn update_coefficients(
        self,
        drawn: &mut TermEffects,
        work: &mut Workspace,
        random: &mut Random,
    ) -> Vec<Local> {
        let (prior, mut here) = (self.prior(drawn), self.lines().evaluate(self.sweep, work, &[]));
        let (mut sizes, mut steps) = (vec![0.0; here.len()], Vec::with_capacity(here.len()));
        for (unit, column, index) in self.coefficients() {
            // A proposal must not depend on a coefficient that changes before it is judged.
            let guide = match self.slice.columns.len() {
                1 => prior.conditional(&drawn.coefficients, unit, column),
                _ => prior.marginal(&drawn.coefficients, unit, column),
            };
            steps.push(Step::propose(here[index], guide, random));
            sizes[index] = steps[steps.len() - 1].size;
        }
        let there = self.lines().evaluate(self.sweep, work, &sizes);
        for ((unit, column, index), step) in self.coefficients().zip(steps) {
            let gain = prior.conditional(&drawn.coefficients, unit, column).at(step.size);
            if step.is_taken(self.sweep.phase, there[index], gain, random) {
                drawn.coefficients[index] += step.size;
                here[index] = there[index];
            } else {
                sizes[index] = 0.0;
            }
        }
        work.add_offsets(&self.slice.coefficient, &self.slice.value, &sizes);
        here
    }

    /// Raises each cluster's coefficients, with its persons' traits giving way.
    fn transfer(
        self,
        state: &mut State,
        (term, gain): (usize, Option<f64>),
        work: &mut Workspace,
        random: &mut Random,
    ) {
        let (clusters, drawn) = (&self.slice.clusters, &state.tests[work.level].terms[term]);
        let (prior, mut priors) = (self.prior(drawn), vec![Quadratic::default(); clusters.count]);
        for (unit, &cluster) in clusters.of_unit.iter().enumerate().filter(|_| gain.is_none()) {
            prior.include(
                &drawn.coefficients,
                unit,
                &self.slice.columns,
                &mut priors[cluster as usize],
            );
        }
        let steps = transfer::transfer(
            self.sweep,
            state,
            work,
            (&clusters.of_person, &self.slice.value),
            priors,
            gain,
            random,
        );
        let mut changes = vec![0.0; self.term.count()];
        self.coefficients()
            .for_each(|(unit, _, index)| changes[index] = steps[clusters.of_unit[unit] as usize]);
        self.apply(&changes, &mut state.tests[work.level].terms[term], work);
    }

    /// Raises coefficients together with the thresholds that undo them: an exact normal draw, or with
    /// a `gain` an M-step for those thresholds.
    fn trade(
        self,
        state: &mut State,
        (term, gain): (usize, Option<f64>),
        work: &mut Workspace,
        random: &mut Random,
    ) {
        if self.slice.trades.is_empty() {
            return;
        }
        let item_priors = ItemPriors::new(self.sweep.model, state, work.level);
        let (test, width) = (&mut state.tests[work.level], self.term.width);
        let (prior, mut changes) = (self.prior(&test.terms[term]), vec![0.0; self.term.count()]);
        for Trade { coefficients, items } in &self.slice.trades {
            let (mut density, drawn) = (Quadratic::default(), &mut test.terms[term].coefficients);
            coefficients.iter().for_each(|&index| {
                prior.include(drawn, index / width, &[index % width], &mut density)
            });
            let items =
                || items.iter().map(|&(item, weight)| (item_priors.items.get(item), weight));
            if gain.is_some() && items().any(|(item, _)| item_priors.is_explained(item)) {
                continue;
            }
            for (item, weight) in items().filter(|_| gain.is_none()) {
                let own = &test.items[item.parameters()];
                let (mean, variance, _) = item_priors.of_difficulty(item, own);
                density.include(item.difficulty(own) - mean, weight, variance);
            }
            let mode = density.linear / density.precision;
            let step = gain.map_or_else(
                || mode + normal(random) / density.precision.sqrt(),
                |gain| gain * mode,
            );
            for &index in coefficients {
                (drawn[index], changes[index]) = (drawn[index] + step, step);
            }
            for (item, weight) in items() {
                test.items[item.parameters()][item.thresholds()]
                    .iter_mut()
                    .for_each(|x| *x += weight * step);
            }
        }
        work.add_offsets(&self.slice.coefficient, &self.slice.value, &changes);
        work.table.fill(item_priors.items, &test.items);
    }
}
