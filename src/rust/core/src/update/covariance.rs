//! The covariance matrix of a factor's effects, held as SDs and partial correlations.

use crate::math::gaussian::Precision;
use crate::math::triangle;
use crate::model::CovariancePrior;
use std::ops::Range;

/// A lower triangle with the SDs on its diagonal and the canonical partial correlations below
/// (Lewandowski, Kurowicka and Joe 2009). Any values in their ranges give a valid matrix.
#[derive(Debug, Clone, PartialEq)]
pub struct Covariance {
    pub size: usize,
    pub values: Vec<f64>,
}

impl Covariance {
    pub fn uncorrelated(sds: &[f64]) -> Self {
        let mut values = vec![0.0; triangle(sds.len(), 0)];
        for (k, &sd) in sds.iter().enumerate() {
            values[triangle(k, k)] = sd;
        }
        Self { size: sds.len(), values }
    }

    pub fn divide_sds(&mut self, unit: f64) {
        (0..self.size).for_each(|k| self.values[triangle(k, k)] /= unit);
    }

    /// Writes the lower triangle of L, where the covariance matrix is L L'.
    pub fn root(&self, root: &mut Vec<f64>) {
        root.clear();
        for row in 0..self.size {
            let mut left = self.values[triangle(row, row)];
            for partial in &self.values[triangle(row, 0)..triangle(row, row)] {
                root.push(left * partial);
                left *= (1.0 - partial * partial).sqrt();
            }
            root.push(left);
        }
    }

    /// The lower triangle of the covariance matrix.
    pub fn matrix(&self) -> Vec<f64> {
        let mut root = Vec::new();
        self.root(&mut root);
        let entry = |row: usize, column: usize| {
            (0..=column).map(|k| root[triangle(row, k)] * root[triangle(column, k)]).sum()
        };
        (0..self.size).flat_map(|row| (0..=row).map(move |column| entry(row, column))).collect()
    }

    /// The log prior density of these values, once the SDs are divided by `unit`.
    pub fn log_prior(&self, prior: &CovariancePrior, blocks: &[Range<usize>], unit: f64) -> f64 {
        let sd = |k: usize| self.values[triangle(k, k)] / unit;
        let block_density = |block: &Range<usize>| match *prior {
            CovariancePrior::Separate { sd: prior, lkj } => {
                block.clone().map(|k| prior.log_density(sd(k))).sum::<f64>()
                    + self.log_lkj(block, lkj)
            }
            CovariancePrior::InverseWishart { extra_df, scale } => {
                let size = block.len() as f64;
                let jacobian = block.clone().map(|k| size * sd(k).ln()).sum::<f64>()
                    + self.log_lkj(block, 1.0);
                self.log_inverse_wishart(block, size + extra_df, scale, unit) + jacobian
            }
        };
        blocks.iter().map(block_density).sum()
    }

    /// The LKJ density of a block's correlations, as a density of its partial correlations.
    fn log_lkj(&self, block: &Range<usize>, shape: f64) -> f64 {
        let mut density = 0.0;
        for row in block.clone() {
            for column in block.start..row {
                let power = shape - 1.0 + 0.5 * (block.end - 2 - column) as f64;
                if power != 0.0 {
                    density += power * (1.0 - self.values[triangle(row, column)].powi(2)).ln();
                }
            }
        }
        density
    }

    fn log_inverse_wishart(&self, block: &Range<usize>, df: f64, scale: f64, unit: f64) -> f64 {
        let (matrix, mut factor) = (self.matrix(), Precision::default());
        let entry =
            |row, column| matrix[triangle(block.start + row, block.start + column)] / (unit * unit);
        if !factor.factor(block.len(), entry) {
            return f64::NEG_INFINITY;
        }
        let mut inverse_trace = 0.0;
        for k in 0..block.len() {
            let mut column = vec![0.0; block.len()];
            column[k] = 1.0;
            factor.whiten(&mut column);
            inverse_trace += column.iter().map(|x| x * x).sum::<f64>();
        }
        -0.5 * ((df + block.len() as f64 + 1.0) * factor.log_determinant() + scale * inverse_trace)
    }
}
