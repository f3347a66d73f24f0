//! A sum of symmetric matrices, each of which has few of the columns.

use crate::math::{add_scaled, triangle};
use ndarray::Array2;
use std::collections::HashMap;

/// The entries of a sparse matrix: row, column and value.
pub type Entries = Vec<(u32, u32, f64)>;

/// Its first columns are dense and its others sparse. What is held above the diagonal adds to the
/// entry below it.
pub struct Symmetric {
    dense: Array2<f64>,
    sparse: HashMap<(u32, u32), f64>,
}

impl Symmetric {
    pub fn new(size: usize, dense: usize) -> Self {
        Self { dense: Array2::zeros((size, dense)), sparse: HashMap::new() }
    }

    /// Adds `weight` times a lower triangle in some rising `columns`.
    pub fn add(&mut self, columns: &[u32], weight: f64, lower: &[f64]) {
        for (k, &row) in columns.iter().enumerate() {
            let dense = crate::math::row_mut(&mut self.dense, row as usize);
            for (&column, value) in columns[..=k].iter().zip(&lower[triangle(k, 0)..]) {
                match dense.get_mut(column as usize) {
                    Some(total) => *total += weight * value,
                    None => *self.sparse.entry((row, column)).or_default() += weight * value,
                }
            }
        }
    }

    /// Adds `weight` times a vector, which starts at the dense column `first`, to a row and also to
    /// the column of that number.
    pub fn add_cross(&mut self, row: usize, weight: f64, first: usize, vector: &[f64]) {
        let dense = &mut crate::math::row_mut(&mut self.dense, row)[first..][..vector.len()];
        add_scaled(dense, weight, vector);
        if let Some(k) = row.checked_sub(first).filter(|&k| k < vector.len()) {
            dense[k] += weight * vector[k];
        }
    }

    /// Those of both triangles.
    pub fn entries(mut self) -> Entries {
        for column in 0..self.dense.ncols() {
            for row in 0..column {
                self.dense[[column, row]] += std::mem::take(&mut self.dense[[row, column]]);
            }
        }
        let dense = self.dense.indexed_iter().map(|((i, j), &value)| ((i as u32, j as u32), value));
        let lower = dense.chain(self.sparse).filter(|&(_, value)| value != 0.0);
        let mirrored =
            |((i, j), x)| [(i, j, x), (j, i, x)].into_iter().take(1 + usize::from(i != j));
        lower.flat_map(mirrored).collect()
    }
}
