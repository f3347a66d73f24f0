//! The parameters of one equation, and the moves of its outcomes' units and origins.

mod alike;
mod coefficients;
mod collapsed;
mod dispersion;
mod elimination;
mod maximise;
mod origins;
mod residual;
mod variances;

pub use residual::{log_prior_in_units, log_prior_of_matrices, scatters, unit_slopes, units_of};
pub use variances::VarianceTuning;

use super::{Goal, Sweep};
use crate::math::gaussian::Precision;
use crate::math::random::Random;
use crate::math::weighted;
use crate::model::{Hierarchy, Products};
use crate::state::{Predictor, State};
use crate::Result;
use elimination::{Elimination, Weighted};
use std::borrow::Cow;

/// Work space for each hierarchy. Nothing in it is needed by the next sweep.
#[derive(Debug, Clone)]
pub struct EquationWork(Vec<(Products, Elimination, Precision)>);

impl EquationWork {
    pub fn new(hierarchies: &[Hierarchy]) -> Self {
        Self(
            hierarchies
                .iter()
                .map(|hierarchy| {
                    (hierarchy.products.clone(), Default::default(), Default::default())
                })
                .collect(),
        )
    }
}

/// Crossed hierarchies take turns, each integrated out together with the fixed effects, so that
/// the cost stays linear in units and groups.
pub fn update_equation(
    sweep: Sweep,
    state: &mut State,
    (index, goal): (usize, Goal),
    work: &mut EquationWork,
    tuning: &mut VarianceTuning,
    random: &mut Random,
) -> Result<()> {
    let equation = &sweep.model.equations[index];
    state.read_difficulties(sweep.model, equation.outcomes[0]);
    dispersion::update(sweep, state, (index, goal), random);
    match goal {
        Goal::Draw => residual::update(sweep, state, index, random),
        Goal::Maximise(gain) => maximise::residual(sweep, state, index, gain),
        Goal::Hold => {}
    }
    for (hierarchy, (products, elimination, precision)) in
        sweep.model.hierarchies[index].iter().zip(&mut work.0)
    {
        multiply(sweep, state, index, hierarchy, products);
        let weighted = Weighted {
            equation,
            hierarchy,
            products,
            precisions: state.regressions[index].precisions(),
        };
        let packed = || {
            hierarchy
                .factors
                .iter()
                .filter_map(|&k| Some((k, equation.factors[k].packed.as_deref()?)))
        };
        let drawn = &mut state.regressions[index].factors;
        let pack = |(k, packed): (usize, _)| {
            let new = drawn[k].pack(packed);
            std::mem::replace(&mut drawn[k], new)
        };
        let whole: Vec<_> = packed().map(pack).collect();
        let outcome = update_hierarchy(
            sweep,
            state,
            (index, goal),
            (&weighted, elimination, precision),
            tuning,
            random,
        );
        for ((k, packed), mut whole) in packed().zip(whole) {
            whole.unpack(packed, &state.regressions[index].factors[k], random);
            state.regressions[index].factors[k] = whole;
        }
        outcome?;
    }
    Ok(())
}

/// The state has each of the hierarchy's factors in its solved form.
fn update_hierarchy(
    sweep: Sweep,
    state: &mut State,
    (index, goal): (usize, Goal),
    (weighted, elimination, precision): (&Weighted, &mut Elimination, &mut Precision),
    tuning: &mut VarianceTuning,
    random: &mut Random,
) -> Result<()> {
    let regression = &mut state.regressions[index];
    elimination.start(weighted, &[weighted.residual(regression)]);
    match goal {
        Goal::Draw => variances::update(sweep, weighted, regression, elimination, tuning, random),
        Goal::Maximise(gain) => {
            maximise::variances(weighted, regression, elimination, tuning, gain)
        }
        Goal::Hold => {
            elimination.run(weighted, regression, 0);
            elimination.draw(weighted, &[1.0], regression, random);
            return Ok(());
        }
    }
    coefficients::update(
        sweep,
        state,
        index,
        weighted,
        (elimination, precision),
        (goal.gain(), tuning.coefficient_correlation[0]),
        random,
    )
}

/// Brings the products up to date, for the outcomes less the other hierarchies' effects.
fn multiply(
    sweep: Sweep,
    state: &State,
    index: usize,
    hierarchy: &Hierarchy,
    products: &mut Products,
) {
    let predictor = Predictor::new(sweep.model, state, index);
    let (equation, all) = (predictor.equation, 0..predictor.equation.units());
    let mut columns: Vec<Cow<[f32]>> =
        hierarchy.columns(equation).map(|column| predictor.column(column, all.clone())).collect();
    let mut changes: Vec<bool> =
        hierarchy.columns(equation).map(|column| !column.is_known()).collect();
    for (outcome, &variable) in equation.outcomes.iter().enumerate() {
        let mut values = Cow::from(state.of(sweep.model, variable));
        for factor in
            (0..equation.factors.len()).filter(|factor| !hierarchy.factors.contains(factor))
        {
            predictor.add_factor(factor, outcome, all.clone(), -1.0, values.to_mut());
        }
        columns.push(values);
    }
    let inverse_sds = predictor.inverse_factors(all);
    if !inverse_sds.is_empty() {
        let outcomes = columns.split_off(changes.len());
        let copies = columns.iter().flat_map(|column| inverse_sds.iter().map(move |x| (column, x)));
        let all = copies.chain(outcomes.iter().zip(&inverse_sds));
        columns = all.map(|(column, x)| weighted(column, x).into_owned().into()).collect();
        changes.clear();
    }
    let columns: Vec<&[f32]> = columns.iter().map(|column| &column[..]).collect();
    hierarchy.multiply(
        equation,
        &columns,
        |column| changes.get(column) != Some(&false),
        sweep.parallel,
        products,
    );
}
