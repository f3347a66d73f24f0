//! One point of the posterior, on the working scale.

mod covariance;
mod point;
mod predictor;
mod scale;

pub use covariance::Covariance;
pub use point::{GroupEffects, ItemPopulation, Regression, State, TermEffects, Test};
pub use predictor::{chunks, Predictor, CHUNK};
