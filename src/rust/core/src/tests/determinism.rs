//! The draws depend on the seed alone.

use super::simulate::simulate;
use super::study::{probit, Study};
use crate::family::{binary, graded};
use crate::Link::{Logit, Probit};
use crate::{Draws, InstructionSet, Model, Sampler, Settings, Values};

/// Two traits with cross-loadings, a group's trait as their predictor, and a testlet.
fn sampler(seed: u64, numbers: &[usize]) -> Sampler {
    let mut study = Study::new(9001, 3);
    let group = study.group_level(70);
    [0, 0, 1].into_iter().for_each(|level| study.variable(level, Values::Latent, false));
    study.items(0, &[0], &probit(&[2, 2, 4, 2]), 0.8);
    study.items(0, &[0, 1], &probit(&[9, 2, 2, 3]), 0.8);
    study.items(1, &[2], &probit(&[2, 3]), 0.8);
    study.equation(&[2], &[]);
    study.equation(&[0, 1], &[&[], &[2]]);
    study.factor(group, &[2]);
    study.term([9001, 1], vec![0; 9001], &[&|person, item| (item < 2).then_some((person, 1.0))]);
    let model = Model::new(&simulate(&study.specification, &mut study.random).1).unwrap();
    assert!(model.levels[0].layout.blocks.len() >= 4, "too small to share between threads");
    start(model, seed, numbers)
}

fn start(model: Model, seed: u64, numbers: &[usize]) -> Sampler {
    Sampler::new(
        model,
        Settings {
            method: crate::Method::Posterior,
            seed,
            warmup: 12,
            instructions: InstructionSet::detect(),
        },
        numbers,
    )
}

fn items(draws: &[Draws]) -> Vec<f64> {
    draws[0].items.clone()
}

#[test]
fn threads_change_nothing() {
    let run = |threads| {
        let mut sampler = sampler(1, &[0, 1, 2]);
        (sampler.advance(20, threads).unwrap(), sampler.snapshots())
    };
    let single = run(1);
    assert_eq!(single.0[0].count, 8);
    // The chains take turns, have a thread each, and share their blocks.
    assert!((2..=4).all(|threads| single == run(threads)));
}

#[test]
fn seeds_and_chains_differ() {
    let run = |seed, number| items(&sampler(seed, &[number]).advance(13, 1).unwrap());
    assert_ne!(run(1, 0), run(2, 0));
    assert_ne!(run(1, 0), run(1, 1));
    assert_ne!(run(1, 0), run(0, 1));
}

#[test]
fn a_snapshot_at_any_sweep_changes_nothing() {
    let mut whole = sampler(1, &[0]);
    let expected = items(&whole.advance(20, 1).unwrap());
    for split in [0, 1, 7, 12, 15] {
        let (mut before, mut after) = (sampler(1, &[0]), sampler(1, &[0]));
        let mut found = items(&before.advance(split, 1).unwrap());
        after.restore(&before.snapshots()).unwrap();
        found.extend(items(&after.advance(20 - split, 1).unwrap()));
        assert!(found == expected && after.snapshots() == whole.snapshots(), "split at {split}");
    }
}

/// A chain that is restored before every sweep has no kept terms.
#[test]
fn kept_terms_change_nothing() {
    let kinds = [(binary(Probit), 2), (binary(Logit), 2), (graded(Probit), 4)].repeat(4);
    // Every row is kept; or some responses are in mixed rows; or only plain rows are kept.
    for (persons, share) in [(300, 1.0), (900, 0.3), (12_000, 1.0)] {
        let mut study = Study::two_level(persons, &kinds, share, &[1], 1);
        let specification = simulate(&study.specification, &mut study.random).1;
        let new = || start(Model::new(&specification).unwrap(), 1, &[0]);
        let (mut whole, mut restored) = (new(), new());
        whole.advance(20, 1).unwrap();
        for _ in 0..20 {
            let snapshots = restored.snapshots();
            restored = new();
            restored.restore(&snapshots).unwrap();
            restored.advance(1, 1).unwrap();
        }
        assert!(whole.snapshots() == restored.snapshots(), "{persons} persons");
    }
}

#[test]
fn a_snapshot_that_does_not_fit_is_refused() {
    let mut sampler = sampler(1, &[0]);
    let mut snapshots = sampler.snapshots();
    snapshots[0].get_mut("values").unwrap().pop();
    assert!(sampler.restore(&snapshots).unwrap_err().to_string().contains("values"));
}
