//! What the finest factor's effects explain of the fixed columns, from its [`AlikeGroups`].

use super::elimination::{Elimination, Weighted};
use crate::math::{add_scaled, dot, row, triangle};
use crate::model::AlikeGroups;

pub struct Explained<'a> {
    weighted: &'a Weighted<'a>,
    /// By pair of outcomes, then pair of columns.
    of_columns: Vec<Vec<f64>>,
    /// By outcome and group: the factor on the group's product with a column.
    of_outcomes: Vec<Vec<f64>>,
}

impl<'a> Explained<'a> {
    /// The elimination has been run, with the outcomes as its combination number `last`.
    pub fn new(
        weighted: &'a Weighted,
        alike: &AlikeGroups,
        elimination: &Elimination,
        last: usize,
    ) -> Self {
        let (factor, precision) =
            (weighted.factor(weighted.hierarchy.factors[0]), &weighted.precisions[0]);
        let whitened: Vec<_> = (0..precision.nrows())
            .map(|k| elimination.whiten(row(precision, k), &factor.class))
            .collect();
        let product = |left: &[f64], right: &[f64], group: usize| {
            (group..left.len()).step_by(factor.groups()).map(|k| left[k] * right[k]).sum::<f64>()
        };
        let (mut of_columns, mut of_outcomes) = (Vec::new(), Vec::new());
        for (outcome, left) in whitened.iter().enumerate() {
            for right in &whitened[..=outcome] {
                let mut total = vec![0.0; triangle(weighted.equation.fixed.len(), 0)];
                for (group, sums) in &alike.sets {
                    add_scaled(&mut total, product(left, right, *group), sums);
                }
                of_columns.push(total);
            }
            let right = elimination.whitened(last);
            let of_group = |group: usize| factor.weight(group as u32) * product(left, right, group);
            of_outcomes.push((0..factor.groups()).map(of_group).collect());
        }
        Self { weighted, of_columns, of_outcomes }
    }

    /// Of one outcome's column with another such, or else with the outcomes.
    pub fn at(&self, (outcome, column): (usize, usize), other: Option<&(usize, usize)>) -> f64 {
        let pair = |x: usize, y: usize| triangle(x.max(y), x.min(y));
        match other {
            Some(other) => self.of_columns[pair(outcome, other.0)][pair(column, other.1)],
            None => dot(
                self.weighted.products.of(0, self.weighted.hierarchy.random + column),
                &self.of_outcomes[outcome],
            ),
        }
    }
}
