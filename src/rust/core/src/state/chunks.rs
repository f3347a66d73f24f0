//! The ranges in which a pass takes the units.

use std::ops::Range;

/// Units are taken in chunks of this many, which stay in the cache and spread over threads.
pub const CHUNK: usize = 2048;

pub fn chunks(units: usize) -> Vec<Range<usize>> {
    (0..units).step_by(CHUNK).map(|first| first..units.min(first + CHUNK)).collect()
}
