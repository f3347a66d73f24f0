//! Chains: the order of a sweep, warm-up, recording and snapshots.

mod em;
mod moments;
mod record;
mod sampler;
mod scalings;
mod snapshot;
mod start;
mod sweep;
mod warmup;

pub use record::Draws;
pub use sampler::{Method, Sampler, Settings};
pub use scalings::reporting_scales;
pub use snapshot::Snapshot;
pub(crate) use start::start;
#[cfg(test)]
pub(crate) use sweep::Updates;
