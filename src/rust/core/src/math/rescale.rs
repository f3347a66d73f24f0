//! A change of origin and unit.

use super::threads::both;
use super::vectors::{dot, sum, weighted};

/// theta becomes (theta - origin) / unit.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Rescale {
    pub origin: f64,
    pub unit: f64,
}

impl Rescale {
    pub const IDENTITY: Self = Self { origin: 0.0, unit: 1.0 };

    /// The map to mean zero and SD one (divisor N - 1), under these weights if there are any.
    pub(crate) fn standardising(values: &[f32], weights: &[f32]) -> Self {
        let (count, left) = (values.len() as f64, weighted(values, weights));
        let total = if weights.is_empty() { count } else { sum(weights) };
        let (first, second) = both(values.len(), || sum(&left), || dot(&left, values));
        let origin = first / total;
        let variance = (second / total - origin * origin) * count / (count - 1.0);
        Self { origin, unit: variance.max(1e-12).sqrt() }
    }
}
