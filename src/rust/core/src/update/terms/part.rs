//! The updates of one slice's coefficients.

use super::line::Lines;
use super::prior::TermPrior;
use super::step::Local;
use super::step::Step;
use super::transfer;
use crate::math::gaussian::Quadratic;
use crate::math::random::{log_uniform, Random};
use crate::model::{Item, Slice, Term, Trade};
use crate::state::{State, TermEffects};
use crate::update::items::ItemPriors;
use crate::update::{Sweep, Workspace};

/// One slice of a term.
#[derive(Clone, Copy)]
pub struct Part<'a> {
    pub sweep: Sweep<'a>,
    pub level: usize,
    /// The term's place among the level's.
    pub index: usize,
    pub term: &'a Term,
    pub slice: &'a Slice,
}

impl<'a> Part<'a> {
    pub fn lines(self) -> Lines<'a> {
        let Slice { coefficient, value, .. } = self.slice;
        Lines { count: self.term.count(), index: coefficient, value, scales: self.term.scales }
    }

    pub fn prior(self, drawn: &TermEffects) -> TermPrior<'a> {
        TermPrior::new(self.term, drawn)
    }

    /// Each coefficient of the slice: its unit, its column and its index.
    pub fn coefficients(self) -> impl Iterator<Item = (usize, usize, usize)> + 'a {
        let (width, columns) = (self.term.width, &self.slice.columns);
        (0..self.term.units).flat_map(move |unit| {
            columns.iter().map(move |&column| (unit, column, unit * width + column))
        })
    }

    /// Adds `changes` to the coefficients and to the rows.
    pub fn apply(self, changes: &[f64], drawn: &mut TermEffects, work: &mut Workspace) {
        crate::math::add_scaled(&mut drawn.coefficients, 1.0, changes);
        work.add_term(self.sweep, (self.term, self.slice), changes);
    }

    /// A Newton step for each coefficient. The likelihood `here` around each is kept up to date.
    pub fn update_coefficients(
        self,
        drawn: &mut TermEffects,
        work: &mut Workspace,
        here: &mut [Local],
        random: &mut Random,
    ) {
        let (Term { units, width, .. }, columns) = (self.term, &self.slice.columns[..]);
        let prior = self.prior(drawn);
        if *width == 1 && columns.len() == 1 {
            let conditional = |unit| prior.conditional(&drawn.coefficients, unit, 0);
            let priors: Vec<Quadratic> = (0..*units).map(conditional).collect();
            let sizes = self.lines().step(self.sweep, work, here, &priors, random);
            return self.apply(&sizes, drawn, work);
        }
        let mut steps = vec![Step::default(); here.len()];
        for unit in 0..*units {
            for &column in columns {
                let (index, guide) =
                    (unit * width + column, prior.guide(drawn, unit, column, columns));
                steps[index] = Step::propose(here[index], guide, random);
            }
        }
        let mut sizes = Step::sizes(&steps);
        let there = self.lines().evaluate(self.sweep, work, &sizes);
        for unit in 0..*units {
            for &column in columns {
                let (index, guide) =
                    (unit * width + column, prior.guide(drawn, unit, column, columns));
                let gain = prior.conditional(&drawn.coefficients, unit, column).at(sizes[index]);
                let ends = [here[index], there[index]];
                if steps[index].is_taken(self.sweep.phase, ends, guide, gain, random) {
                    drawn.coefficients[index] += sizes[index];
                    here[index] = there[index];
                } else {
                    sizes[index] = 0.0;
                }
            }
        }
        work.add_term(self.sweep, (self.term, self.slice), &sizes);
    }

    /// Raises each cluster's coefficients, and lowers its persons' traits to match. Returns the
    /// curvature along each cluster's step.
    pub fn transfer(
        self,
        state: &mut State,
        gain: Option<f64>,
        work: &mut Workspace,
        random: &mut Random,
    ) -> Vec<Quadratic> {
        let (clusters, drawn) = (&self.slice.clusters, &state.tests[self.level].terms[self.index]);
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
            (&clusters.of_person, self.slice.value.to_packs()),
            &mut priors,
            gain,
            random,
        );
        let mut changes = vec![0.0; self.term.count()];
        self.coefficients()
            .for_each(|(unit, _, index)| changes[index] = steps[clusters.of_unit[unit] as usize]);
        self.apply(&changes, &mut state.tests[self.level].terms[self.index], work);
        priors
    }

    /// Raises coefficients together with the thresholds or the slopes that undo them: a normal
    /// draw, or with a `gain` an M-step for the items. What slopes add to the prior mean of the
    /// difficulties accepts or refuses their draw. The coefficients' part is added to `changes`.
    pub fn trade(
        self,
        state: &mut State,
        gain: Option<f64>,
        changes: &mut [f64],
        random: &mut Random,
    ) {
        let item_priors = ItemPriors::new(self.sweep.model, state, self.level);
        let (test, width) = (&mut state.tests[self.level], self.term.width);
        let prior = self.prior(&test.terms[self.index]);
        for Trade { coefficients, items } in &self.slice.trades {
            let (mut density, drawn) =
                (Quadratic::default(), &mut test.terms[self.index].coefficients);
            for &index in coefficients {
                let (unit, column) =
                    if width == 1 { (index, 0) } else { (index / width, index % width) };
                prior.include(drawn, unit, &[column], &mut density);
            }
            let items =
                || items.iter().map(|&(item, weight)| (item_priors.items.get(item), weight));
            let of_slopes = self.term.scales.is_some();
            if gain.is_some() && !of_slopes && items().any(|(item, _)| item.explained) {
                continue;
            }
            for (item, weight) in items().filter(|_| gain.is_none()) {
                let item_values = &test.items[item.parameters()];
                if of_slopes {
                    item_priors.along_log_slope(item, item_values, -weight, &mut density);
                } else {
                    item_priors.along_difficulty(item, item_values, weight, &mut density);
                }
            }
            let mode = density.linear / density.precision;
            let step = gain.map_or_else(|| density.draw(random), |gain| gain * mode);
            if of_slopes && gain.is_none() {
                let of_item = |(item, weight): (&Item, f64)| {
                    let values = &test.items[item.parameters()];
                    let change = values[0] * (-weight * step).exp_m1();
                    item_priors.along_loading(item, values, 0).at(change)
                };
                if log_uniform(random) > items().map(of_item).sum() {
                    continue;
                }
            }
            for &index in coefficients {
                (drawn[index], changes[index]) = (drawn[index] + step, changes[index] + step);
            }
            for (item, weight) in items() {
                let item_values = &mut test.items[item.parameters()];
                if of_slopes {
                    item_values[0] *= (-weight * step).exp();
                } else {
                    item.shift(item_values, weight * step);
                }
            }
        }
    }
}
