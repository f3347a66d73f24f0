//! The updates of one slice's coefficients.

use super::line::{Lines, Local, Step};
use super::prior::TermPrior;
use super::transfer;
use crate::math::gaussian::Quadratic;
use crate::math::random::{normal, Random};
use crate::model::{Slice, Term, Trade};
use crate::state::{State, TermEffects};
use crate::update::items::ItemPriors;
use crate::update::{Sweep, Workspace};

/// One slice of a term.
#[derive(Clone, Copy)]
pub struct Part<'a> {
    pub sweep: Sweep<'a>,
    pub term: &'a Term,
    pub slice: &'a Slice,
}

impl<'a> Part<'a> {
    pub fn lines(self) -> Lines<'a> {
        Lines { count: self.term.count(), index: &self.slice.coefficient, value: &self.slice.value }
    }

    pub fn prior(self, drawn: &TermEffects) -> TermPrior<'a> {
        TermPrior::new(self.term, drawn, self.sweep.model.priors.fixed)
    }

    /// Each coefficient of the slice: its unit, its column and its index.
    pub fn coefficients(self) -> impl Iterator<Item = (usize, usize, usize)> + 'a {
        let (width, columns) = (self.term.width, &self.slice.columns);
        (0..self.term.units).flat_map(move |unit| {
            columns.iter().map(move |&column| (unit, column, unit * width + column))
        })
    }

    /// Adds `changes` to the coefficients and to the offsets.
    pub fn apply(self, changes: &[f64], drawn: &mut TermEffects, work: &mut Workspace) {
        crate::math::add_scaled(&mut drawn.coefficients, 1.0, changes);
        work.add_offsets(&self.slice.coefficient, &self.slice.value, changes);
    }

    /// A Newton step for each coefficient. Returns the likelihood around each afterwards.
    pub fn update_coefficients(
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

    /// Raises each cluster's coefficients, and lowers its persons' traits to match.
    pub fn transfer(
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
    pub fn trade(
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
            if gain.is_some() && items().any(|(item, _)| item.explained) {
                continue;
            }
            for (item, weight) in items().filter(|_| gain.is_none()) {
                let item_values = &test.items[item.parameters()];
                let (mean, variance, _) = item_priors.of_difficulty(item, item_values);
                density.include(item.difficulty(item_values) - mean, weight, variance);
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
                item.shift(&mut test.items[item.parameters()], weight * step);
            }
        }
        work.add_offsets(&self.slice.coefficient, &self.slice.value, &changes);
        work.table.fill(item_priors.items, &test.items);
    }
}
