//! The residual covariance matrix of each unit: that of its class, with each SD times a factor that
//! is log-linear in the equation's `dispersion` columns.

use super::{Covariance, Predictor, Regression};
use crate::math::add_scaled;
use ndarray::Array2;
use std::ops::Range;

/// The residual precision matrices of a range of units.
pub struct Precisions<'a> {
    by_class: &'a [Array2<f64>],
    classes: &'a [u32],
    /// See [`Predictor::inverse_factors`].
    inverse_factors: Vec<Vec<f32>>,
}

fn multiply(values: &mut [f32], factors: &[f32]) {
    values.iter_mut().zip(factors).for_each(|(value, factor)| *value *= factor);
}

/// `vectors` are by outcome, as the [`Predictor::inverse_factors`] are.
pub fn divide_by_factors(vectors: &mut [Vec<f32>], inverse_factors: &[Vec<f32>]) {
    vectors.iter_mut().zip(inverse_factors).for_each(|(vector, factors)| multiply(vector, factors));
}

impl<'a> Predictor<'a> {
    /// By outcome and unit, the inverse of the factor on the residual SD. Empty if there is none.
    pub fn inverse_factors(&self, units: Range<usize>) -> Vec<Vec<f32>> {
        let columns = &self.equation.dispersion;
        let of_outcome = |coefficients: ndarray::ArrayView1<f64>| {
            let mut logs = vec![0.0; units.len()];
            for (column, &value) in columns.iter().zip(coefficients) {
                add_scaled(&mut logs, -value as f32, &column[units.clone()]);
            }
            logs.into_iter().map(f32::exp).collect()
        };
        let outcomes = self.regression.dispersion.rows().into_iter();
        outcomes.filter(|_| !columns.is_empty()).map(of_outcome).collect()
    }

    /// `by_class` is from [`Regression::precisions`].
    pub fn precisions(&self, by_class: &'a [Array2<f64>], units: Range<usize>) -> Precisions<'a> {
        let inverse_factors = self.inverse_factors(units.clone());
        Precisions { by_class, classes: &self.equation.class[units], inverse_factors }
    }
}

impl Precisions<'_> {
    fn entries(&self, at: [usize; 2]) -> Vec<f32> {
        self.by_class.iter().map(|class| class[at] as f32).collect()
    }

    /// Writes one entry of each unit's matrix.
    pub fn read_entry(&self, at: [usize; 2], out: &mut [f32]) {
        match &self.entries(at)[..] {
            [entry] => out.fill(*entry),
            all => out.iter_mut().zip(self.classes).for_each(|(x, &k)| *x = all[k as usize]),
        }
        at.iter().filter_map(|&k| self.inverse_factors.get(k)).for_each(|x| multiply(out, x));
    }

    /// Each unit's matrix times its entries of `vectors`, one per outcome.
    pub fn times(&self, vectors: &[Vec<f32>]) -> Vec<Vec<f32>> {
        let mut vectors = std::borrow::Cow::from(vectors);
        if !self.inverse_factors.is_empty() {
            divide_by_factors(vectors.to_mut(), &self.inverse_factors);
        }
        let mut result = vec![vec![0.0; self.classes.len()]; vectors.len()];
        for (row, out) in result.iter_mut().enumerate() {
            for (column, vector) in vectors.iter().enumerate() {
                match &self.entries([row, column])[..] {
                    [weight] => add_scaled(out, *weight, vector),
                    weights => (out.iter_mut().zip(vector).zip(self.classes))
                        .for_each(|((out, x), &class)| *out += weights[class as usize] * x),
                }
            }
        }
        divide_by_factors(&mut result, &self.inverse_factors);
        result
    }
}

impl Regression {
    /// The inverse of each class's residual covariance matrix.
    pub fn precisions(&self) -> Vec<Array2<f64>> {
        self.residual.iter().map(Covariance::inverse).collect()
    }
}
