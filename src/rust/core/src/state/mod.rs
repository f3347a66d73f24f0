//! One point of the posterior, on the working scale.

mod chunks;
mod covariance;
mod known_means;
mod mixing;
mod packing;
mod point;
mod predictor;
mod scale;
mod spread;

pub use chunks::{chunks, CHUNK};
pub use covariance::Covariance;
pub use known_means::KnownMeans;
pub use mixing::sandwich;
pub use point::{GroupEffects, ItemPopulation, Regression, State, TermEffects, Test};
pub use predictor::Predictor;
pub use spread::divide_by_factors;
