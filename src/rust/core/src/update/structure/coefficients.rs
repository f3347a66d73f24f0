//! The fixed effects, the outcomes' origins and one hierarchy's effects, as one normal draw.

use super::alike::Explained;
use super::elimination::{Combination, Elimination, Weighted};
use super::origins::Origins;
use crate::math::gaussian::Precision;
use crate::math::random::Random;
use crate::model::Values;
use crate::state::State;
use crate::update::{Phase, Sweep};
use crate::{Error, Result};
use ndarray::Array2;

/// An outcome without a free intercept has one drawn all the same. It is the outcome's new origin,
/// which is then taken off the trait and its items. With a `gain`, the coefficients go that share of
/// the way to their maximum likelihood instead; the effects are drawn all the same.
pub fn update(
    sweep: Sweep,
    state: &mut State,
    index: usize,
    weighted: &Weighted,
    (elimination, precision): (&mut Elimination, &mut Precision),
    (gain, correlation): (Option<f64>, f64),
    random: &mut Random,
) -> Result<()> {
    let (model, equation) = (sweep.model, weighted.equation);
    let origins = Origins::new(model, state, index, gain.is_none());
    // A coefficient's prior mean and precision.
    let prior_of = |at: (usize, usize)| {
        let prior = model.priors.of_mean(index, at);
        (prior.mean, if gain.is_none() { 1.0 / prior.variance() } else { 0.0 })
    };
    // The origins come first.
    let mut unknowns: Vec<(usize, usize)> =
        origins.outcomes.iter().map(|&outcome| (outcome, 0)).collect();
    unknowns.extend((0..equation.outcomes.len()).flat_map(|k| model.free_coefficients(index, k)));
    let (count, moved) = (unknowns.len(), origins.outcomes.len());
    let mut combinations: Vec<Combination> = unknowns
        .iter()
        .map(|&(outcome, column)| vec![weighted.fixed(outcome, column, 1.0)])
        .collect();
    let held = model.regressions[index].means.iter();
    let held = held.map(|&(outcome, column)| weighted.fixed(outcome, column, -1.0));
    combinations.push(weighted.outcomes().into_iter().chain(held).collect());
    // Where no factor above needs them, the columns are spared their passes over the groups.
    let alike = weighted.hierarchy.alike.as_ref();
    let untracked =
        if alike.is_some() && weighted.hierarchy.factors.len() == 1 { count } else { 0 };
    elimination.start(weighted, &combinations[untracked..]);
    elimination.run(weighted, &state.regressions[index], 0);

    let finest = alike.map(|alike| Explained::new(weighted, alike, elimination, count - untracked));
    let product = |k: usize, other: usize| {
        let explained = match &finest {
            Some(finest) => {
                finest.at(unknowns[k], unknowns.get(other)) + elimination.explained_above(k, other)
            }
            None => elimination.explained(k, other),
        };
        weighted.total(combinations[k][0], &combinations[other]) - explained
    };
    // The prior's precision of each unknown with each origin.
    let (mut with_origins, mut drawn) = (Array2::zeros((count, moved)), Vec::new());
    for k in 0..count {
        if k < moved {
            (0..=k).for_each(|other| with_origins[[k, other]] = origins.precision[[k, other]]);
            drawn.push(product(k, count) + origins.linear[k]);
        } else {
            let (prior_mean, prior_precision) = prior_of(unknowns[k]);
            drawn.push(product(k, count) + prior_mean * prior_precision);
        }
    }
    // The prior of a linked trait's intercept is for what the new origins leave of it.
    for (k, &(outcome, _)) in unknowns.iter().enumerate().skip(moved).filter(|(_, at)| at.1 == 0) {
        let rises = origins.rises(equation.outcomes[outcome]);
        let (prior_mean, prior_precision) = prior_of((outcome, 0));
        for (origin, rise) in rises.iter().enumerate() {
            with_origins[[k, origin]] += prior_precision * rise;
            drawn[origin] += prior_precision * rise * prior_mean;
            (0..=origin).for_each(|other| {
                with_origins[[origin, other]] += prior_precision * rise * rises[other]
            });
        }
    }
    if count > 0 {
        let failure =
            "the fixed effects cannot be told apart from each other or from the group effects";
        let entry = |k: usize, other: usize| match other < moved {
            true => product(k, other) + with_origins[[k, other]],
            false => product(k, other) + if k == other { prior_of(unknowns[k]).1 } else { 0.0 },
        };
        precision.factor(count, entry).then_some(()).ok_or_else(|| Error::new(failure))?;
        let mut old = vec![0.0; moved];
        old.extend(unknowns[moved..].iter().map(|&at| state.regressions[index].coefficients[at]));
        match gain {
            None => {
                let is_latent = |&k: &usize| matches!(model.variables[k].values, Values::Latent);
                let relaxes =
                    sweep.phase != Phase::Climbing && equation.outcomes.iter().all(is_latent);
                let correlation = if relaxes { correlation } else { 0.0 };
                precision.redraw(&mut drawn, &mut old, correlation, random);
            }
            Some(gain) => {
                precision.whiten(&mut drawn);
                precision.colour(&mut drawn);
                drawn.iter_mut().zip(old).for_each(|(x, old)| *x = old + gain * (*x - old));
            }
        }
    }
    let regression = &mut state.regressions[index];
    unknowns
        .iter()
        .zip(&drawn)
        .skip(moved)
        .for_each(|(&place, &value)| regression.coefficients[place] = value);
    let weights: Vec<f64> = drawn.iter().map(|value| -value).chain([1.0]).collect();
    if untracked > 0 {
        let parts = combinations.iter().zip(&weights);
        let residual = parts
            .flat_map(|(parts, &weight)| parts.iter().map(move |part| (part.0, part.1, weight)));
        elimination.start(weighted, &[residual.collect()]);
        elimination.run(weighted, regression, 0);
    }
    elimination.draw(weighted, &weights[untracked..], regression, random);
    origins.apply(model, state, &drawn[..moved]);
    Ok(())
}
