//! The fixed effects, the outcomes' origins and one hierarchy's effects, as one normal draw.

use super::elimination::{Combination, Elimination, Weighted};
use super::origins::Origins;
use crate::math::gaussian::Precision;
use crate::math::random::Random;
use crate::model::Intercept;
use crate::state::State;
use crate::update::Sweep;
use crate::{Error, Result};
use ndarray::Array2;

/// An outcome without a free intercept has one drawn all the same. It is the outcome's new origin,
/// which is then taken off the trait and its items.
pub fn update(
    sweep: Sweep,
    state: &mut State,
    index: usize,
    weighted: &Weighted,
    elimination: &mut Elimination,
    random: &mut Random,
) -> Result<()> {
    let (model, equation, prior) = (sweep.model, weighted.equation, sweep.model.priors.fixed);
    let origins = Origins::new(model, state, index);
    // The origins come first.
    let mut unknowns: Vec<(usize, usize)> =
        origins.outcomes.iter().map(|&outcome| (outcome, 0)).collect();
    for (outcome, &variable) in equation.outcomes.iter().enumerate() {
        let first = usize::from(model.variables[variable].intercept != Intercept::Free);
        unknowns.extend((first..equation.fixed.len()).map(|column| (outcome, column)));
    }
    let (count, moved) = (unknowns.len(), origins.outcomes.len());
    let mut combinations: Vec<Combination> = unknowns
        .iter()
        .map(|&(outcome, column)| vec![weighted.fixed(outcome, column, 1.0)])
        .collect();
    combinations.push(weighted.outcomes());
    elimination.start(weighted, &combinations);
    elimination.run(weighted, &state.regressions[index], 0);

    let product = |k: usize, other: usize| {
        weighted.total(combinations[k][0], &combinations[other]) - elimination.explained(k, other)
    };
    let (mut precision, mut drawn) = (Array2::zeros((count, count)), Vec::new());
    for k in 0..count {
        (0..=k).for_each(|other| precision[[k, other]] = product(k, other));
        if k < moved {
            (0..=k).for_each(|other| precision[[k, other]] += origins.precision[[k, other]]);
            drawn.push(product(k, count) + origins.linear[k]);
        } else {
            precision[[k, k]] += 1.0 / prior.variance();
            drawn.push(product(k, count) + prior.mean / prior.variance());
        }
    }
    if count > 0 {
        let failure =
            "the fixed effects cannot be told apart from each other or from the group effects";
        Precision::of(&precision).ok_or_else(|| Error::new(failure))?.draw(&mut drawn, random);
    }
    let regression = &mut state.regressions[index];
    unknowns
        .iter()
        .zip(&drawn)
        .skip(moved)
        .for_each(|(&place, &value)| regression.coefficients[place] = value);
    let weights: Vec<f64> = drawn.iter().map(|value| -value).chain([1.0]).collect();
    elimination.draw(weighted, &weights, regression, random);
    origins.apply(model, state, &drawn[..moved]);
    Ok(())
}
