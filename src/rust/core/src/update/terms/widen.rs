//! The SD of a residual class, against that class's coefficients on the loadings.
//!
//! A country's traits widen by a factor about their predicted mean m, with its residual SD and its
//! schools' effects, and each of its loadings falls by that factor. Its effects on the items take up
//! what that does at m; without such effects, m is zero. The likelihood stays as it is.
//!
//! With g the rest of a unit's prediction less m, its residual over the factor rises by
//! (1 - 1 / factor) g. The Jacobian of the traits cancels against the SD in their density.

use crate::math::gaussian::Quadratic;
use crate::math::random::Random;
use crate::math::{slice, weighted};
use crate::model::{sums_by, Model, ScaledRidges, Widening};
use crate::state::{Covariance, Predictor, State};
use crate::update::structure::{log_prior_of_matrices, units_of};
use crate::update::Sweep;

/// One class, whose log density is a sum of quadratics in three functions of the factor.
#[derive(Clone, Default)]
struct Class {
    centre: f64,
    /// In the log of the factor; in one less its inverse; and in the factor less one.
    in_log: Quadratic,
    in_share: Quadratic,
    in_growth: Quadratic,
    /// The Jacobian is this power of the factor.
    power: f64,
    /// The factors and their classes whose groups are all in this class. Their SDs widen too.
    matrices: Vec<[usize; 2]>,
}

struct Widen<'a> {
    model: &'a Model,
    ridges: &'a ScaledRidges,
    widening: &'a Widening,
}

pub fn widen(sweep: Sweep, state: &mut State, ridges: &ScaledRidges, random: &mut Random) {
    let Some(widening) = &ridges.widening else { return };
    let (model, widen) = (sweep.model, Widen { model: sweep.model, ridges, widening });
    let mut classes = widen.of_residuals(state);
    widen.include_groups(state, &mut classes);
    widen.include_terms(state, &mut classes);
    let step = |(index, class): (usize, &Class)| widen.step(state, index, class, random);
    let factors: Vec<f64> = classes.iter().enumerate().map(step).collect();
    widen.follow(state, &classes, &factors);
    let first = &state.regressions[ridges.equation].residual[0];
    state.stretch(model, &units_of(model, &model.equations[ridges.equation], first));
}

impl Widen<'_> {
    /// The places of the trait's effects among a factor's.
    fn effects(&self, factor: usize) -> Vec<usize> {
        let effects = &self.model.equations[self.ridges.equation].factors[factor].effects;
        (0..effects.len()).filter(|&k| effects[k].outcome == self.ridges.outcome).collect()
    }

    fn class_at(&self, position: usize) -> usize {
        self.model.equations[self.ridges.equation].class[position] as usize
    }

    fn of_residuals(&self, state: &State) -> Vec<Class> {
        let (predictor, outcome) =
            (Predictor::new(self.model, state, self.ridges.equation), self.ridges.outcome);
        let (equation, all) = (predictor.equation, 0..predictor.equation.units());
        let residuals = predictor.residuals(all.clone());
        let values = state.of(self.model, self.ridges.variable).iter();
        let mut rest: Vec<f32> = values.zip(&residuals[outcome]).map(|(x, y)| x - y).collect();
        for &(factor, _) in &self.widening.nested {
            predictor.add_factor(factor, outcome, all.clone(), -1.0, &mut rest);
        }
        let sums =
            |x: &[f32], y: &[f32]| sums_by(&equation.class, equation.class_sizes.len(), x, y);
        let (mut entries, by_class) = (vec![1.0; all.len()], predictor.regression.precisions());
        let has_centres = f64::from(u8::from(self.widening.of_predictors.is_some()));
        let totals = sums(&rest, &entries).into_iter().zip(&equation.class_sizes);
        let centres: Vec<f64> =
            totals.map(|(sum, size)| has_centres * sum / size.max(1.0)).collect();
        rest.iter_mut().zip(&equation.class).for_each(|(x, &k)| *x -= centres[k as usize] as f32);
        let precisions = predictor.precisions(&by_class, all);
        precisions.read_entry([outcome; 2], &mut entries);
        let pulls = sums(&rest, &precisions.times(&residuals)[outcome]);
        let squares = sums(&weighted(&rest, &entries), &rest);
        let class = |k: usize| Class {
            centre: centres[k],
            in_share: Quadratic { linear: -pulls[k], precision: squares[k] },
            // That of a row and a column of the residual covariance matrix.
            power: (equation.outcomes.len() + 1) as f64,
            ..Class::default()
        };
        (0..centres.len()).map(class).collect()
    }

    /// Effects that widen with their SDs keep their density, but for the Jacobian.
    fn include_groups(&self, state: &State, classes: &mut [Class]) {
        for (index, of_group) in &self.widening.nested {
            let factor = &self.model.equations[self.ridges.equation].factors[*index];
            let (drawn, own) =
                (&state.regressions[self.ridges.equation].factors[*index], self.effects(*index));
            for (matrix, precision) in drawn.covariances.iter().map(Covariance::inverse).enumerate()
            {
                let groups =
                    || (0..factor.groups()).filter(|&k| factor.class[k] as usize == matrix);
                let Some(first) = groups().next().map(|group| of_group[group]) else { continue };
                if groups().all(|group| of_group[group] == first) {
                    classes[first as usize].matrices.push([*index, matrix]);
                    classes[first as usize].power += own.len() as f64;
                    continue;
                }
                for group in groups() {
                    let (class, effects) =
                        (&mut classes[of_group[group] as usize], drawn.effects.column(group));
                    for &k in &own {
                        let within: f64 = own.iter().map(|&j| precision[[k, j]] * effects[j]).sum();
                        class.in_growth.linear -= effects[k] * precision.row(k).dot(&effects);
                        class.in_growth.precision += effects[k] * within;
                    }
                    class.power += own.len() as f64;
                }
            }
        }
    }

    fn include_terms(&self, state: &State, classes: &mut [Class]) {
        let (terms, test) =
            (&self.model.levels[self.ridges.level].terms, &state.tests[self.ridges.level]);
        let prior = |term: usize, unit: usize| {
            let sd = test.terms[term].covariances[terms[term].class[unit] as usize].sd(0);
            (test.terms[term].coefficients[unit], sd * sd)
        };
        let (term, absorption) = &self.widening.of_loadings;
        for cell in absorption.cells.iter().filter(|cell| cell.loading.is_some()) {
            let (value, variance) = prior(*term, cell.coefficient);
            classes[self.class_at(cell.position)].in_log.include(
                value,
                -1.0 / cell.value,
                variance,
            );
        }
        let Some((term, absorption)) = &self.widening.of_predictors else { return };
        for cell in &absorption.cells {
            let (class, (value, variance)) =
                (&mut classes[self.class_at(cell.position)], prior(*term, cell.coefficient));
            class.in_share.include(value, class.centre * test.fall(cell), variance);
        }
    }

    /// Draws a class's factor by slice sampling, and multiplies its SDs by it.
    fn step(&self, state: &mut State, index: usize, class: &Class, random: &mut Random) -> f64 {
        let (equation, mut applied) = (self.ridges.equation, 1.0);
        let mut widen_to = |state: &mut State, factor: f64| {
            let (regression, by) = (&mut state.regressions[equation], factor / applied);
            *regression.residual[index].sd_mut(self.ridges.outcome) *= by;
            for &[of, matrix] in &class.matrices {
                let covariance = &mut regression.factors[of].covariances[matrix];
                self.effects(of).into_iter().for_each(|k| *covariance.sd_mut(k) *= by);
            }
            applied = factor;
        };
        let mut density = |log: f64| {
            widen_to(state, log.exp());
            class.in_log.at(log)
                + class.in_share.at(-(-log).exp_m1())
                + class.in_growth.at(log.exp_m1())
                + class.power * log
                + log_prior_of_matrices(self.model, state, equation)
        };
        // The width must not depend on anything that the step changes.
        let width = (3.0 / class.in_log.precision.sqrt()).min(1.0);
        let factor = slice::sample(0.0, density(0.0), width, random, density).0.exp();
        widen_to(state, factor);
        factor
    }

    /// Moves all but the SDs.
    fn follow(&self, state: &mut State, classes: &[Class], factors: &[f64]) {
        let of_units = &self.model.equations[self.ridges.equation].class;
        for (value, &k) in state.of_mut(self.model, self.ridges.variable).iter_mut().zip(of_units) {
            let (centre, factor) = (classes[k as usize].centre, factors[k as usize]);
            *value = (centre + factor * (f64::from(*value) - centre)) as f32;
        }
        for (index, of_group) in &self.widening.nested {
            let drawn = &mut state.regressions[self.ridges.equation].factors[*index];
            for effect in self.effects(*index) {
                let effects = drawn.effects.row_mut(effect).into_iter().zip(of_group);
                effects.for_each(|(value, &k)| *value *= factors[k as usize]);
            }
        }
        let test = &mut state.tests[self.ridges.level];
        if let Some((term, absorption)) = &self.widening.of_predictors {
            for cell in &absorption.cells {
                let class = self.class_at(cell.position);
                let rise = classes[class].centre * test.fall(cell) * (1.0 - 1.0 / factors[class]);
                test.terms[*term].coefficients[cell.coefficient] += rise;
            }
        }
        let (term, absorption) = &self.widening.of_loadings;
        for cell in absorption.cells.iter().filter(|cell| cell.loading.is_some()) {
            let fall = factors[self.class_at(cell.position)].ln() / cell.value;
            test.terms[*term].coefficients[cell.coefficient] -= fall;
        }
    }
}
