//! What the known columns of an equation predict. With many of them, a pass over those columns costs
//! more than one over the responses, so a sweep makes as few as it can.

use super::{chunks, State};
use crate::math::{add_scaled, row, threads};
use crate::model::Model;
use ndarray::Array2;

const FEWEST_COLUMNS: usize = 8;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct KnownMeans {
    coefficients: Array2<f64>,
    /// By outcome and unit.
    means: Vec<Vec<f32>>,
}

impl KnownMeans {
    /// `None` unless they were made for these coefficients.
    pub fn at(&self, coefficients: &Array2<f64>, outcome: usize) -> Option<&[f32]> {
        (self.coefficients == coefficients).then(|| &self.means[outcome][..])
    }
}

impl State {
    pub fn refresh_means(&mut self, model: &Model, parallel: bool) {
        for (equation, regression) in model.equations.iter().zip(&mut self.regressions) {
            let (known, coefficients) = (&mut regression.known_means, &regression.coefficients);
            let count = equation.fixed.iter().filter(|column| column.is_known()).count();
            if count < FEWEST_COLUMNS || known.coefficients == coefficients {
                continue;
            }
            let by_chunk = threads::map(parallel, chunks(equation.units()), |units| {
                let mut means = vec![vec![0.0; units.len()]; equation.outcomes.len()];
                for (k, column) in equation.fixed.iter().enumerate().filter(|(_, x)| x.is_known()) {
                    for (outcome, means) in means.iter_mut().enumerate() {
                        let value = row(coefficients, outcome)[k] as f32;
                        add_scaled(means, value, &column.values[units.clone()]);
                    }
                }
                means
            });
            known.coefficients.clone_from(coefficients);
            known.means.resize(equation.outcomes.len(), Vec::new());
            for (outcome, means) in known.means.iter_mut().enumerate() {
                means.clear();
                by_chunk.iter().for_each(|chunk| means.extend_from_slice(&chunk[outcome]));
            }
        }
    }
}
