//! The draws that a chain returns.

use crate::math::Rescale;
use crate::parameters::SCALINGS;
use crate::state::{Covariance, State};
use crate::Model;

/// Consecutive draws on the working scale. Each field holds one draw's values after another's,
/// and a covariance matrix is its lower triangle, row by row.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Draws {
    pub count: usize,
    /// By level and item, in the user's coding.
    pub items: Vec<f64>,
    /// By equation: by outcome and column, the intercept included; then the same for the log SDs.
    pub coefficients: Vec<f64>,
    /// By equation: each class's residual matrix, then each factor's matrix by class.
    pub covariances: Vec<f64>,
    /// By level and term: the coefficients of a fixed one, or each class's matrix of a random one.
    pub terms: Vec<f64>,
    /// By variable and scaling: the origin and the unit.
    pub scales: Vec<f64>,
    /// The log-likelihood of the responses, given everything else.
    pub log_likelihood: Vec<f64>,
}

impl Draws {
    pub(super) fn push(
        &mut self,
        model: &Model,
        state: &State,
        items: &[Vec<f64>],
        scalings: &[[Rescale; SCALINGS]],
        log_likelihood: f64,
    ) {
        self.count += 1;
        self.items.extend(items.iter().flatten());
        for regression in &state.regressions {
            self.coefficients.extend(regression.coefficients.iter().chain(&regression.dispersion));
            let of_groups = regression.factors.iter().flat_map(|factor| &factor.covariances);
            self.covariances
                .extend(regression.residual.iter().chain(of_groups).flat_map(Covariance::matrix));
        }
        for (level, test) in model.levels.iter().zip(&state.tests) {
            for (term, drawn) in level.terms.iter().zip(&test.terms) {
                if term.classes == 0 {
                    self.terms.extend(&drawn.coefficients);
                }
                self.terms.extend(drawn.covariances.iter().flat_map(Covariance::matrix));
            }
        }
        self.scales.extend(scalings.iter().flatten().flat_map(|map| [map.origin, map.unit]));
        self.log_likelihood.push(log_likelihood);
    }
}
