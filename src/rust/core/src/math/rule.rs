//! Quadrature.

use ndarray::Array2;

/// A rule for expectations under a standard normal distribution.
#[derive(Debug, Clone)]
pub struct Rule {
    /// A row per node.
    pub nodes: Array2<f64>,
    pub weights: Vec<f64>,
}
