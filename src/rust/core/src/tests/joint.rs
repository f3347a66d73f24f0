//! Joint-distribution tests (Geweke 2004) of the whole sweep, and so of every update in it.
//!
//! Parameters drawn from the prior keep that distribution when sweeps alternate with fresh
//! responses. Many short independent runs make the standard errors exact: each compares functions
//! of its last state with the same functions of its first.

use super::simulate::{default_family, fox_family, traits_in_input_order, Study};
use crate::chain::{State, Tuning};
use crate::math::random::{Random, Stream};
use crate::math::{mean, triangle};
use crate::update::{ItemUpdate, Phase, Sweep};
use crate::{InstructionSet, Model, Priors};
use rayon::prelude::*;

const RUNS: usize = 8000;
const ROUNDS: usize = 8;
const SWEEPS_PER_ROUND: usize = 3;

/// With some 150 statistics in each of the cases, a right sampler fails once in 2,000 suites.
const LARGEST_Z: f64 = 5.0;

fn statistics(study: &Study, model: &Model, state: &State) -> Vec<(String, f64)> {
    let mut values = Vec::new();
    let mut add = |name: String, value: f64| {
        // Bounded functions, since several priors have no fourth moment.
        values.push((format!("spread of {name}"), 1.0 / (1.0 + value * value)));
        values.push((name, value.atan()));
    };
    let (regression, population) = (&state.regression, &state.population);
    for item in model.items.iter().take(5) {
        let own = &state.items[item.parameters()];
        add(format!("log a[{}]", item.index), own[0].ln());
        add(
            format!("standard log a[{}]", item.index),
            (own[0].ln() - population.mean[0]) / population.variance.sqrt(),
        );
        add(format!("first threshold[{}]", item.index), own[1]);
        add(format!("last threshold[{}]", item.index), own[own.len() - 1]);
        add(format!("a times threshold[{}]", item.index), own[0].ln() * own[1]);
        if !item.is_binary() {
            add(format!("log gap[{}]", item.index), (own[2] - own[1]).ln());
        }
    }
    add(
        "mean log a".into(),
        mean(model.items.iter().map(|item| state.items[item.parameters().start].ln())),
    );
    add(
        "mean threshold".into(),
        mean(model.items.iter().map(|item| state.items[item.parameters().start + 1])),
    );
    for (k, value) in population.to_array().into_iter().enumerate() {
        add(format!("population[{k}]"), if [2, 4, 5].contains(&k) { value.ln() } else { value });
    }
    for (k, &slope) in regression.slopes.iter().enumerate() {
        add(format!("slope[{k}]"), slope);
    }
    let matrix = regression.covariance.matrix();
    for (row, effects) in regression.group_effects.rows().into_iter().enumerate() {
        let variance = matrix[triangle(row, row)];
        add(format!("log variance[{row}]"), variance.ln());
        add(format!("mean effect[{row}]"), mean(effects.iter().copied()));
        add(format!("size of effects[{row}]"), mean(effects.iter().map(|x| x * x / variance)).ln());
        for column in 0..row {
            let correlation = matrix[triangle(row, column)]
                / (variance * matrix[triangle(column, column)]).sqrt();
            add(format!("correlation[{row},{column}]"), correlation);
            add(
                format!("effects' agreement[{row},{column}]"),
                correlation * effects.dot(&regression.group_effects.row(column)),
            );
        }
    }
    let theta = traits_in_input_order(model, state);
    let residuals: Vec<f64> =
        (0..theta.len()).map(|person| theta[person] - study.mean(regression, person)).collect();
    add("mean trait".into(), mean(theta.iter().copied()));
    add("mean residual".into(), mean(residuals.iter().copied()));
    add("size of residuals".into(), mean(residuals.iter().map(|x| x * x)).ln());
    add(
        "log-likelihood".into(),
        0.1 * super::kernels::exact_sums(model, state).0 / (model.response_count() as f64).sqrt(),
    );
    values
}

fn changes_in_one_run(study: &Study, tuning: &Tuning, stream: Stream) -> Vec<(String, f64)> {
    let random: &mut Random = &mut stream.open();
    let (mut state, mut model) = study.draw(random);
    let (first, mut tuning) = (statistics(study, &model, &state), tuning.clone());
    for round in 0..ROUNDS {
        if round > 0 {
            model = study.model(&study.respond(
                &state.items,
                &traits_in_input_order(&model, &state),
                random,
            ));
        }
        let mut work = ItemUpdate::new(&model);
        for sweep in 0..SWEEPS_PER_ROUND {
            let stream = stream.child(round).child(sweep);
            let sweep = Sweep {
                model: &model,
                instructions: InstructionSet::detect(),
                phase: Phase::Sampling,
                stream,
                parallel: false,
            };
            state.sweep(sweep, &mut tuning, &mut work, None).unwrap();
        }
    }
    statistics(study, &model, &state)
        .into_iter()
        .zip(first)
        .map(|((name, last), first)| (name, last - first.1))
        .collect()
}

/// Fixed tuning with both signs of correlation, and a curvature that is only roughly right.
fn rough_tuning(study: &Study, model: &Model) -> Tuning {
    let mut tuning = Tuning::new(model);
    for (lane, correlation) in tuning.traits.correlation.iter_mut().flatten().enumerate() {
        *correlation = [-0.4, 0.0, 0.3][lane % 3];
    }
    for item in model.items.iter() {
        tuning.items.correlation[item.index] = [-0.3, 0.4][item.index % 2];
        let information = study.takers[item.index].len() as f64 / item.categories as f64;
        for row in 0..item.categories {
            for column in 0..=row {
                tuning.items.curvature[item.index][triangle(row, column)] =
                    information * if row == column { 0.8 } else { 0.05 };
            }
        }
    }
    tuning
}

fn check(
    persons: usize,
    categories: &[usize],
    share_taken: f64,
    blocks: &[usize],
    priors: Priors,
) -> Model {
    let stream = Stream::new(2004);
    let study = Study {
        priors,
        ..Study::new(persons, categories, share_taken, blocks, &mut stream.open())
    };
    let model = study.draw(&mut stream.open()).1;
    let tuning = rough_tuning(&study, &model);
    let runs: Vec<_> = (0..RUNS)
        .into_par_iter()
        .map(|run| changes_in_one_run(&study, &tuning, stream.child(run)))
        .collect();
    let mut failures = Vec::new();
    for (k, (name, _)) in runs[0].iter().enumerate() {
        let (change, square) =
            (mean(runs.iter().map(|run| run[k].1)), mean(runs.iter().map(|run| run[k].1.powi(2))));
        // An update that never moves would keep any distribution.
        assert!(
            square > 1e-6
                || name.contains("population")
                || name.contains('[') && name.contains(','),
            "{name} hardly moves"
        );
        let z = change / (square / RUNS as f64).sqrt().max(1e-12);
        if z.is_nan() || z.abs() > LARGEST_Z {
            failures.push(format!("{name}: z = {z:.1}"));
        }
    }
    assert!(failures.is_empty(), "the joint distribution is not kept: {failures:#?}");
    model
}

#[test]
fn default_priors_with_correlated_effects() {
    check(16, &[2, 4, 2, 3], 0.9, &[3], default_family());
}

#[test]
fn fox_priors_with_correlated_effects() {
    check(16, &[2, 4, 2, 3, 2], 0.9, &[3], fox_family());
}

#[test]
fn default_priors_with_uncorrelated_effects() {
    check(12, &[2, 2, 2], 1.0, &[1, 1], default_family());
}

#[test]
fn fox_priors_with_two_blocks_of_effects() {
    check(12, &[3, 2, 5], 1.0, &[1, 2], fox_family());
}

#[test]
fn no_groups() {
    check(6, &[2, 3, 2, 2], 1.0, &[], default_family());
}

#[test]
fn mixed_rows() {
    let mut categories = [2; 60];
    (categories[1], categories[3]) = (9, 3);
    let model = check(34, &categories, 0.04, &[1], default_family());
    let rows = &model.layout.packs[0];
    assert!(!rows.mixed_binary.is_empty() && !rows.mixed_graded.is_empty());
}
