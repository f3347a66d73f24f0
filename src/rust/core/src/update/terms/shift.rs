//! An effect on a trait against the term's coefficients on that trait's items.
//!
//! Raising a country's mean and its pupils' traits, and lowering its coefficient on each item by
//! the item's loading, leaves the likelihood and the residuals alone. What is left is normal.

use super::part::Part;
use crate::math::gaussian::{Precision, Quadratic};
use crate::math::random::Random;
use crate::math::{add_scaled, row_mut};
use crate::model::{Factor, RandomColumn, Shift};
use crate::priors::Normal;
use crate::state::{Covariance, GroupEffects, State};
use ndarray::{Array1, Array2};

/// The density of a rise of the trait in each cluster, and how far each has risen so far.
struct Rises {
    densities: Vec<Quadratic>,
    totals: Vec<f64>,
}

impl Rises {
    fn add(&mut self, rise: impl Fn(usize) -> f64) {
        for (k, (density, total)) in self.densities.iter_mut().zip(&mut self.totals).enumerate() {
            let rise = rise(k);
            density.linear -= density.precision * rise;
            *total += rise;
        }
    }

    fn draw_fixed(
        &mut self,
        columns: &[(usize, Vec<f32>)],
        coefficients: &mut [f64],
        prior_of: impl Fn(usize) -> Normal,
        random: &mut Random,
    ) {
        let mut precision = Array2::from_diag(&Array1::from_iter(
            columns.iter().map(|x| 1.0 / prior_of(x.0).variance()),
        ));
        let pull = |(k, _): &(usize, _)| {
            let prior = prior_of(*k);
            (prior.mean - coefficients[*k]) / prior.variance()
        };
        let mut steps: Vec<f64> = columns.iter().map(pull).collect();
        for (k, density) in self.densities.iter().enumerate().filter(|(_, x)| x.precision > 0.0) {
            let values: Vec<f64> = columns.iter().map(|(_, x)| f64::from(x[k])).collect();
            add_scaled(&mut steps, density.linear, &values);
            for (row, value) in values.iter().enumerate() {
                add_scaled(row_mut(&mut precision, row), density.precision * value, &values);
            }
        }
        let Some(precision) = Precision::of(&precision) else { return };
        precision.draw(&mut steps, random);
        for ((column, values), step) in columns.iter().zip(steps) {
            coefficients[*column] += step;
            self.add(|k| step * f64::from(values[k]));
        }
    }

    /// `effect` is the column's place among the factor's effects.
    fn draw_random(
        &mut self,
        RandomColumn { group, values, .. }: &RandomColumn,
        (factor, effect): (&Factor, usize),
        drawn: &mut GroupEffects,
        random: &mut Random,
    ) {
        let precisions: Vec<_> = drawn.covariances.iter().map(Covariance::inverse).collect();
        let prior = |(k, &class): (usize, &u32)| {
            let weights = precisions[class as usize].row(effect);
            Quadratic { precision: weights[effect], linear: -weights.dot(&drawn.effects.column(k)) }
        };
        let mut groups: Vec<Quadratic> = factor.class.iter().enumerate().map(prior).collect();
        for ((&k, &value), density) in group.iter().zip(values).zip(&self.densities) {
            groups[k as usize].linear += f64::from(value) * density.linear;
            groups[k as usize].precision += f64::from(value).powi(2) * density.precision;
        }
        let steps: Vec<f64> = groups.iter().map(|x| x.draw(random)).collect();
        add_scaled(row_mut(&mut drawn.effects, effect), 1.0, &steps);
        self.add(|k| steps[group[k] as usize] * f64::from(values[k]));
    }
}

impl Part<'_> {
    /// Moves the parameters, and adds the coefficients' part in that to `changes`. The traits are
    /// left to [`Self::raise_traits`], by what is added to each cluster's entry of `totals`.
    pub(super) fn shift(
        self,
        shift: &Shift,
        state: &mut State,
        (changes, totals): (&mut [f64], &mut [f64]),
        random: &mut Random,
    ) {
        let (model, variable) = (self.sweep.model, shift.absorption.variable);
        let Some((equation, outcome)) = model.place_of(variable) else { return };
        let (clusters, test) = (&self.slice.clusters, &mut state.tests[self.level]);
        let falls: Vec<f64> = shift.absorption.cells.iter().map(|x| test.fall(x)).collect();
        let drawn = &mut test.terms[self.index];
        let mut densities = vec![Quadratic::default(); clusters.count];
        for (unit, &cluster) in clusters.of_unit.iter().enumerate() {
            let sd = drawn.covariances[self.term.class[unit] as usize].sd(0);
            densities[cluster as usize].include(drawn.coefficients[unit], -falls[unit], sd * sd);
        }
        let mut rises = Rises { densities, totals: vec![0.0; clusters.count] };
        let regression = &mut state.regressions[equation];
        let coefficients = row_mut(&mut regression.coefficients, outcome);
        let prior_of = |column| model.priors.of_mean(equation, (outcome, column));
        rises.draw_fixed(&shift.fixed, coefficients, prior_of, random);
        for column in &shift.random {
            let factor = &model.equations[equation].factors[column.factor];
            let mut effects = factor.effects.iter();
            if let Some(k) = effects.position(|x| (x.outcome, x.column) == (outcome, column.column))
            {
                rises.draw_random(
                    column,
                    (factor, k),
                    &mut regression.factors[column.factor],
                    random,
                );
            }
        }
        for (unit, &cluster) in clusters.of_unit.iter().enumerate() {
            let change = -falls[unit] * rises.totals[cluster as usize];
            drawn.coefficients[unit] += change;
            changes[unit] += change;
        }
        add_scaled(totals, 1.0, &rises.totals);
    }

    pub(super) fn raise_traits(self, shift: &Shift, state: &mut State, totals: &[f64]) {
        let values = state.of_mut(self.sweep.model, shift.absorption.variable);
        for (value, &cluster) in values.iter_mut().zip(&self.slice.clusters.of_person) {
            *value += totals[cluster as usize] as f32;
        }
    }
}
