//! The likelihood with the traits and the group effects integrated out (Fox 2007, equation 41).

mod grid;
mod groups;

use crate::error::{require, Result};
use crate::math::threads::with_pool;
use crate::math::{row, triangle};
use crate::Model;
use grid::Grid;
use ndarray::Array2;
use rayon::prelude::*;

/// Parameter values on any one scale, for the columns of the model's design.
#[derive(Debug, Clone)]
pub struct Parameters {
    /// Each item's discrimination, then its thresholds.
    pub items: Vec<f64>,
    /// The intercept, then the slopes.
    pub coefficients: Vec<f64>,
    pub residual_sd: f64,
    /// The lower triangle, row by row, of L; the group effects' covariance matrix is L L'.
    pub root: Vec<f64>,
}

/// A rule for expectations under the standard normal distribution of a group's effects.
#[derive(Debug, Clone)]
pub struct Rule {
    /// A row per node.
    pub nodes: Array2<f64>,
    pub weights: Vec<f64>,
}

/// One person in units of the residual SD: theta is normal(`mean + loadings . v`, 1), where v is
/// the group's standard normal vector.
struct Person<'a> {
    cells: &'a [u32],
    mean: f64,
    loadings: Vec<f64>,
}

impl Person<'_> {
    fn marginal_sd(&self) -> f64 {
        (1.0 + self.loadings.iter().map(|x| x * x).sum::<f64>()).sqrt()
    }
}

/// The log-likelihood of each group, or of each person when the model has no groups.
pub fn integrated_log_likelihood(
    model: &Model,
    parameters: &Parameters,
    rule: &Rule,
    threads: usize,
) -> Result<Vec<f64>> {
    let effects = model.design.factor.as_ref().map_or(0, |factor| factor.effects());
    let Parameters { items, coefficients, residual_sd, root } = parameters;
    require(
        items.len() == model.items.parameter_count()
            && coefficients.len() == model.design.fixed.nrows()
            && root.len() == triangle(effects, 0)
            && rule.nodes.dim() == (rule.weights.len(), effects),
        "the parameters do not fit the model",
    )?;
    require(
        *residual_sd > 0.0
            && items
                .iter()
                .chain(coefficients)
                .chain(root)
                .chain([residual_sd])
                .all(|x| x.is_finite()),
        "the parameters are not finite",
    )?;
    let units = by_group(model, parameters);
    with_pool(threads, || {
        let grid = Grid::new(model, parameters, units.iter().flatten())?;
        Ok(units.par_iter().map(|persons| groups::integrate(&grid, persons, rule)).collect())
    })?
}

fn by_group<'a>(model: &'a Model, parameters: &Parameters) -> Vec<Vec<Person<'a>>> {
    let (design, sd) = (&model.design, parameters.residual_sd);
    let mut units = Vec::new();
    units.resize_with(
        design.factor.as_ref().map_or(model.persons(), |factor| factor.groups),
        Vec::new,
    );
    for (position, &person) in model.order.iter().enumerate() {
        let terms = parameters
            .coefficients
            .iter()
            .enumerate()
            .map(|(k, value)| value * row(&design.fixed, k)[position]);
        let (mut unit, mut loadings) = (person as usize, Vec::new());
        if let Some(factor) = &design.factor {
            unit = factor.group[position] as usize;
            loadings.extend((0..factor.effects()).map(|column| {
                let terms = (column..factor.effects())
                    .map(|k| parameters.root[triangle(k, column)] * factor.columns[[k, position]]);
                terms.sum::<f64>() / sd
            }));
        }
        units[unit].push(Person {
            cells: model.responses.of(person),
            mean: terms.sum::<f64>() / sd,
            loadings,
        });
    }
    units
}
