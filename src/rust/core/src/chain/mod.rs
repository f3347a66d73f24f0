//! Chains: the order of a sweep, warm-up, recording and snapshots.

mod moments;
mod record;
mod sampler;
mod scalings;
mod snapshot;
mod start;
mod sweep;
mod warmup;

pub use record::Draws;
pub use sampler::{Sampler, Settings};
pub use snapshot::Snapshot;
#[cfg(test)]
pub(crate) use {start::start, sweep::Updates};
