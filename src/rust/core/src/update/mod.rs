//! One folder per kind of update. Each leaves the posterior on the working scale unchanged; the
//! files called `maximise` are the M-step of stochastic EM.

mod covariates;
mod field;
mod hamiltonian;
mod intercept;
mod items;
mod kept;
mod newton;
mod scatter;
mod structure;
mod sweep;
mod terms;
mod traits;
mod workspace;

pub use covariates::update_covariates;
pub use hamiltonian::Hamiltonian;
pub use items::{
    maximise_items, update_difficulties, update_items, update_populations, ItemTuning, Lattices,
};
pub use structure::{update_equation, EquationWork, VarianceTuning};
pub use sweep::{Goal, Phase, Sweep};
#[cfg(test)]
pub use terms::move_against_terms;
pub use terms::{update_terms, TermTuning};
pub use traits::{integrate_traits, update_traits, Integrals, MoveTuning, TraitTuning, Transports};
pub use workspace::Workspace;
