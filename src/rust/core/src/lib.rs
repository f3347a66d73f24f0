//! The sampler behind the R package mlirt. It knows nothing of R or of formulas.
//!
//! A [`Specification`] is checked into an immutable [`Model`]; a [`Sampler`] runs chains on it and
//! returns [`Draws`] on the working scale. `docs/sampler.md` derives each update.
#![deny(unsafe_code)]

mod chain;
mod diagnostics;
mod error;
mod kernel;
mod likelihood;
mod math;
mod model;
mod state;
mod update;

#[cfg(test)]
mod tests;

pub use chain::{reporting_scales, Draws, Method, Sampler, Settings, Snapshot};
pub use diagnostics::diagnose;
pub use error::{Error, Result};
pub use kernel::{bare_link, InstructionSet};
pub use likelihood::{integrated_log_likelihood, Integrator, Parameters, Rule, UnitIntegrals};
pub use model::{
    Column, CovariancePrior, EquationSpecification, FactorSpecification, Family, HalfT, ItemPrior,
    ItemSpecification, LevelSpecification, Link, Model, Normal, Priors, SliceSpecification,
    Specification, TermSpecification, Values, VariableSpecification, NONE,
};
pub use state::Rescale;
