//! What the known columns of an equation predict. With many of them, a pass over those columns costs
//! more than one over the responses, so a sweep makes as few as it can.

use super::chunks::chunks;
use crate::math::{add_scaled, row, threads, widely};
use crate::model::{Equation, MANY_COLUMNS};
use ndarray::Array2;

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

    pub(super) fn refresh(
        &mut self,
        equation: &Equation,
        coefficients: &Array2<f64>,
        parallel: bool,
    ) {
        let count = equation.fixed.iter().filter(|column| column.is_known()).count();
        if count < MANY_COLUMNS || self.coefficients == coefficients {
            return;
        }
        let by_chunk = threads::map(parallel, chunks(equation.units()), |units| {
            let mut means = vec![vec![0.0; units.len()]; equation.outcomes.len()];
            for (outcome, means) in means.iter_mut().enumerate() {
                let all = equation.fixed.iter().zip(row(coefficients, outcome));
                let terms: Vec<_> = all
                    .filter(|(column, _)| column.is_known())
                    .map(|(column, &value)| (value as f32, &column.values[units.clone()]))
                    .collect();
                widely!(add_terms(means, &terms));
            }
            means
        });
        self.coefficients.clone_from(coefficients);
        self.means.resize(equation.outcomes.len(), Vec::new());
        for (outcome, means) in self.means.iter_mut().enumerate() {
            means.clear();
            by_chunk.iter().for_each(|chunk| means.extend_from_slice(&chunk[outcome]));
        }
    }
}

/// Adds each column times its coefficient, four to a pass.
#[inline(always)]
fn add_terms(out: &mut [f32], terms: &[(f32, &[f32])]) {
    for some in terms.chunks(4) {
        if let [(a, w), (b, x), (c, y), (d, z)] = *some {
            for (out, ((w, x), (y, z))) in out.iter_mut().zip(w.iter().zip(x).zip(y.iter().zip(z)))
            {
                *out += (a * w + b * x) + (c * y + d * z);
            }
        } else {
            some.iter().for_each(|&(value, column)| add_scaled(out, value, column));
        }
    }
}
