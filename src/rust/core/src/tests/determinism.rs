//! The draws depend on the seed alone.

use super::simulate::Study;
use crate::math::random::Stream;
use crate::{Draws, InstructionSet, Sampler, Settings};

fn sampler(seed: u64, numbers: &[usize]) -> Sampler {
    let random = &mut Stream::new(3).open();
    let model = Study::new(9001, &[2, 2, 4, 2, 9, 2, 2, 3], 0.8, &[2], random).draw(random).1;
    assert!(model.layout.blocks.len() >= 4, "too small to share between threads");
    Sampler::new(
        model,
        Settings { seed, warmup: 12, instructions: InstructionSet::detect() },
        numbers,
    )
}

fn items(draws: &[Draws]) -> Vec<f64> {
    draws[0].items.clone()
}

#[test]
fn threads_change_nothing() {
    let run = |threads| {
        let mut sampler = sampler(1, &[0, 1]);
        (sampler.advance(20, threads).unwrap(), sampler.snapshots())
    };
    let single = run(1);
    assert_eq!(single.0[0].count, 8);
    assert!(single == run(2) && single == run(3));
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

#[test]
fn a_snapshot_that_does_not_fit_is_refused() {
    let mut sampler = sampler(1, &[0]);
    let mut snapshots = sampler.snapshots();
    snapshots[0].get_mut("traits").unwrap().pop();
    assert!(sampler.restore(&snapshots).unwrap_err().to_string().contains("traits"));
}
