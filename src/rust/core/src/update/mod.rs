//! One file per kind of update. Each leaves the posterior on the working scale unchanged.

mod collapsed;
mod covariance;
mod item_pass;
mod item_population;
mod item_proposal;
mod items;
mod regression;
mod scale;
mod trait_sums;
mod traits;
mod variances;

pub use covariance::Covariance;
pub use item_pass::ItemPass;
pub use item_population::ItemPopulation;
pub use items::{Given, ItemTuning, ItemUpdate};
pub use regression::Regression;
pub use scale::Rescale;
pub use trait_sums::TraitSums;
pub use traits::{update_traits, TraitTuning};
pub use variances::VarianceTuning;

use crate::kernel::InstructionSet;
use crate::math::random::Stream;
use crate::Model;

/// Where a sweep is in the run, which decides what its updates may learn.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Phase {
    /// Far from the posterior: a proposal that raises the density is always taken.
    Climbing,
    /// The updates are valid, but their tuning still changes by this rate.
    Tuning(f64),
    Sampling,
}

impl Phase {
    fn learning_rate(self) -> Option<f64> {
        match self {
            Self::Climbing => Some(0.3),
            Self::Tuning(rate) => Some(rate),
            Self::Sampling => None,
        }
    }
}

/// What every update of one sweep is given.
#[derive(Clone, Copy)]
pub struct Sweep<'a> {
    pub model: &'a Model,
    pub instructions: InstructionSet,
    pub phase: Phase,
    /// The parent of the blocks' random streams.
    pub stream: Stream,
    /// Whether the blocks are spread over threads. The result is the same either way.
    pub parallel: bool,
}
