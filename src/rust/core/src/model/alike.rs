//! Sets of the finest groups whose effects have the same conditional precision: with a random
//! intercept, those of one size. What such effects explain of two fixed columns is a factor for the
//! set times a sum that never changes, so many covariates cost no pass over the groups for each pair.

use super::{Column, Equation, Factor, MANY_COLUMNS};
use crate::math::{add_scaled, triangle};
use std::collections::BTreeMap;

const FEWEST_GROUPS_PER_SET: usize = 4;

#[derive(Debug)]
pub struct AlikeGroups {
    /// For each set: one of its groups, and the lower triangle of the weighted sum of x x', where x
    /// has a group's products of its random column with the fixed ones.
    pub sets: Vec<(usize, Vec<f64>)>,
}

impl AlikeGroups {
    /// `products` gives each group's product of its random column with that column itself, for zero,
    /// and with each fixed column, counted from one.
    pub(super) fn find<'a>(
        equation: &Equation,
        factor: &Factor,
        products: impl Fn(usize) -> &'a [f64],
    ) -> Option<Self> {
        let size = equation.fixed.len();
        if factor.columns.len() > 1
            || equation.class_sizes.len() > 1
            || !equation.dispersion.is_empty()
            || size < MANY_COLUMNS
            || !factor.columns.iter().chain(&equation.fixed).all(Column::is_known)
        {
            return None;
        }
        let mut sets: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for (group, square) in products(0).iter().enumerate() {
            sets.entry((factor.class[group], square.to_bits())).or_default().push(group);
        }
        let sum = |groups: Vec<usize>| {
            let mut sums = vec![0.0; triangle(size, 0)];
            for &group in &groups {
                let own: Vec<f64> = (0..size).map(|k| products(1 + k)[group]).collect();
                for (row, value) in own.iter().enumerate() {
                    let weight = factor.weight(group as u32) * value;
                    add_scaled(&mut sums[triangle(row, 0)..], weight, &own[..=row]);
                }
            }
            (groups[0], sums)
        };
        (FEWEST_GROUPS_PER_SET * sets.len() <= factor.groups())
            .then(|| Self { sets: sets.into_values().map(sum).collect() })
    }
}
