//! The linear mixed model on the trait: its columns in layout order, and their cross-products.

use super::{FactorSpecification, Specification};
use crate::math::triangle;
use ndarray::{Array2, ArrayView2, Axis};
use std::ops::Range;

#[derive(Debug)]
pub struct Design {
    /// A row per column of the design. Row zero is all ones: it carries the move of the location.
    pub fixed: Array2<f64>,
    /// X'X.
    pub fixed_products: Array2<f64>,
    pub factor: Option<Factor>,
}

#[derive(Debug)]
pub struct Factor {
    pub groups: usize,
    pub group: Vec<u32>,
    /// A row per random effect.
    pub columns: Array2<f64>,
    pub blocks: Vec<Range<usize>>,
    pub coding: Array2<f64>,
    /// Z'Z of each group: a row per entry of the lower triangle, a column per group.
    pub products: Array2<f64>,
    /// Z'X of each group: a row per fixed column and random effect, a column per group.
    with_fixed: Array2<f64>,
}

/// The transpose of `columns` with the persons in `order`, under `ones` rows of ones.
fn arrange(columns: &ArrayView2<f64>, order: &[u32], ones: usize) -> Array2<f64> {
    Array2::from_shape_fn((columns.ncols() + ones, order.len()), |(column, position)| {
        column.checked_sub(ones).map_or(1.0, |column| columns[[order[position] as usize, column]])
    })
}

impl Design {
    pub(super) fn new(specification: &Specification, order: &[u32]) -> Self {
        let fixed = arrange(&specification.fixed, order, 1);
        let size = fixed.nrows();
        Self {
            fixed_products: Array2::from_shape_fn((size, size), |(i, j)| {
                fixed.row(i).dot(&fixed.row(j))
            }),
            factor: specification.factor.as_ref().map(|factor| Factor::new(factor, order, &fixed)),
            fixed,
        }
    }

    /// The number of fixed effects on the working scale, which has no intercept.
    pub fn slopes(&self) -> usize {
        self.fixed.nrows() - 1
    }
}

impl Factor {
    fn new(factor: &FactorSpecification, order: &[u32], fixed: &Array2<f64>) -> Self {
        let columns = arrange(&factor.columns, order, 0);
        let group: Vec<u32> = order.iter().map(|&person| factor.group[person as usize]).collect();
        let effects = columns.nrows();
        let mut products = Array2::zeros((triangle(effects, 0), factor.groups));
        let mut with_fixed = Array2::zeros((fixed.nrows() * effects, factor.groups));
        for (row, left) in columns.axis_iter(Axis(0)).enumerate() {
            for (column, right) in columns.axis_iter(Axis(0)).take(row + 1).enumerate() {
                for ((&group, z), other) in group.iter().zip(left).zip(right) {
                    products[[triangle(row, column), group as usize]] += z * other;
                }
            }
            for (column, right) in fixed.axis_iter(Axis(0)).enumerate() {
                for ((&group, z), x) in group.iter().zip(left).zip(right) {
                    with_fixed[[column * effects + row, group as usize]] += z * x;
                }
            }
        }
        let blocks = factor.blocks.iter().scan(0, |start, size| {
            *start += size;
            Some(*start - size..*start)
        });
        Self {
            groups: factor.groups,
            group,
            columns,
            blocks: blocks.collect(),
            coding: factor.coding.to_owned(),
            products,
            with_fixed,
        }
    }

    pub fn effects(&self) -> usize {
        self.columns.nrows()
    }

    /// Each group's cross-product of a random effect's column with a fixed column.
    pub fn with_fixed(&self, effect: usize, column: usize) -> &[f64] {
        crate::math::row(&self.with_fixed, column * self.effects() + effect)
    }
}
