//! Finds the columns of a trait's equation whose effect a random term can undo exactly.

use super::clusters::Clusters;
use super::{Absorption, Column, Specification};

/// The joint draw of the fixed effects may take this many products for each response.
const MOST_PRODUCTS: usize = 16;

/// The term can undo a change of the trait in each of its clusters of persons, and these columns
/// are constant within the clusters.
#[derive(Debug)]
pub struct Shift {
    pub absorption: Absorption,
    /// Each fixed column, counted with the intercept, and its value in each cluster.
    pub fixed: Vec<(usize, Vec<f32>)>,
    pub random: Vec<RandomColumn>,
}

/// A column of a factor whose groups are made of whole clusters.
#[derive(Debug)]
pub struct RandomColumn {
    pub factor: usize,
    pub column: usize,
    /// By cluster.
    pub group: Vec<u32>,
    pub values: Vec<f32>,
}

impl Shift {
    pub(super) fn find(
        specification: &Specification,
        absorption: Absorption,
        clusters: &Clusters,
        order: &[u32],
    ) -> Option<Self> {
        let (variable, equations) = (absorption.variable, &specification.equations);
        let given = &specification.variables[variable];
        let level = &specification.levels[given.level];
        let mut columns = equations.iter().flat_map(|equation| equation.columns());
        if columns.any(|column| column.latent.contains(&variable)) {
            return None;
        }
        let equation = equations.iter().find(|equation| equation.outcomes.contains(&variable))?;
        let common = |column: &Column| -> Option<Vec<f32>> {
            let values = column.is_known().then(|| clusters.common(order, &column.values))??;
            Some(values.iter().map(|value| value + column.offset).collect())
        };
        let intercept = given.free_intercept.then(|| (0, vec![1.0; clusters.count]));
        let others = (1..).zip(&equation.fixed).filter_map(|(k, x)| Some((k, common(x)?)));
        let mut fixed: Vec<_> = intercept.into_iter().chain(others).collect();
        if clusters.with_units() * fixed.len().pow(2) > MOST_PRODUCTS * level.unit.len() {
            fixed.clear();
        }
        let mut random = Vec::new();
        // With weights, a group's effect is drawn from a conditional of its own.
        let factors = equation.factors.iter().enumerate().filter(|_| level.weights.is_empty());
        for (factor, given) in factors {
            let Some(group) = clusters.common(order, &given.group) else { continue };
            random.extend(given.columns.iter().enumerate().filter_map(|(column, x)| {
                Some(RandomColumn { factor, column, values: common(x)?, group: group.clone() })
            }));
        }
        (fixed.len() + random.len() > 0).then_some(Self { absorption, fixed, random })
    }
}
