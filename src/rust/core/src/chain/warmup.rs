//! What each sweep of warm-up may learn.

use crate::update::Phase;

/// The first quarter climbs toward the posterior, and the rest tunes at a falling rate.
pub fn phase(sweep: usize, warmup: usize) -> Phase {
    if sweep >= warmup {
        Phase::Sampling
    } else if sweep < warmup.div_ceil(4) {
        Phase::Climbing
    } else {
        Phase::Tuning((4.0 / (sweep - warmup / 4 + 1) as f64).clamp(0.02, 0.2))
    }
}

/// The weight of this sweep's measurement of the items' curvature, if it makes one. In the first
/// half each replaces the last; those of the second half are averaged.
pub fn curvature_weight(sweep: usize, warmup: usize) -> Option<f64> {
    const EARLY: usize = 6;
    const AVERAGED: usize = 12;
    let interval = (warmup / (2 * AVERAGED)).max(1);
    if sweep == 0 || sweep < EARLY.min(warmup) {
        Some(1.0)
    } else if sweep < warmup && sweep % interval == 0 {
        Some(1.0 / (sweep.saturating_sub(warmup / 2) / interval + 1) as f64)
    } else {
        None
    }
}
