//! What the equations say of some variables of one level: a normal density for each unit, given by
//! its gradient at the current values and its precision.

use super::Sweep;
use crate::kernel::{Pack, LANES};
use crate::math::gaussian::Quadratic;
use crate::math::{triangle, widely};
use crate::state::{chunks, Predictor, State, CHUNK};
use ndarray::Array2;
use std::ops::Range;

#[derive(Debug, Clone, Default)]
pub struct Field {
    size: usize,
    /// By chunk of units, then by entry: the gradient, and the precision's lower triangle.
    chunks: Vec<Vec<Vec<Pack>>>,
}

/// Calls `add` with each entry of the field that an equation adds to, and two vectors whose
/// product is to be added.
fn contribute(
    predictor: Predictor,
    precisions: &[Array2<f64>],
    variables: &[usize],
    units: Range<usize>,
    mut add: impl FnMut(usize, f32, &[f32], &[f32]),
) {
    let residuals = predictor.residuals(units.clone());
    let (equation, precisions) =
        (predictor.equation, predictor.precisions(precisions, units.clone()));
    let involved =
        variables.iter().enumerate().filter(|(_, &variable)| equation.involves(variable));
    if !variables.iter().any(|variable| equation.predictors.contains(variable)) {
        // Each slope is one for a single outcome, and zero for the others.
        let (ones, mut entry) = (vec![1.0; units.len()], vec![0.0; units.len()]);
        for (row, variable) in involved {
            let own = equation.outcomes.iter().position(|other| other == variable).unwrap_or(0);
            for (outcome, other) in equation.outcomes.iter().enumerate() {
                precisions.read_entry([outcome, own], &mut entry);
                add(row, -1.0, &entry, &residuals[outcome]);
                if let Some(column) = variables[..=row].iter().position(|x| x == other) {
                    add(variables.len() + triangle(row, column), 1.0, &entry, &ones);
                }
            }
        }
        return;
    }
    let slopes: Vec<_> = involved
        .map(|(k, &variable)| (k, predictor.slope_in(variable).residuals(units.clone())))
        .collect();
    for (position, (row, slope)) in slopes.iter().enumerate() {
        for (outcome, weighted) in precisions.times(slope).iter().enumerate() {
            add(*row, -1.0, weighted, &residuals[outcome]);
            for (column, other) in &slopes[..=position] {
                add(variables.len() + triangle(*row, *column), 1.0, weighted, &other[outcome]);
            }
        }
    }
}

#[inline(always)]
fn add_products(totals: &mut [f32], sign: f32, left: &[f32], right: &[f32]) {
    for ((total, x), y) in totals.iter_mut().zip(left).zip(right) {
        *total += sign * x * y;
    }
}

impl Field {
    /// The variables are of one level.
    pub fn fill(&mut self, sweep: Sweep, state: &State, variables: &[usize]) {
        let (model, size) = (sweep.model, variables.len());
        let Some(level) = variables.first().map(|&variable| model.variables[variable].level) else {
            return;
        };
        let involved = (0..model.equations.len())
            .map(|index| Predictor::new(model, state, index))
            .filter(|predictor| {
                variables.iter().any(|&variable| predictor.equation.involves(variable))
            })
            .map(|predictor| (predictor, predictor.regression.precisions()));
        let (here, below): (Vec<_>, Vec<_>) =
            involved.partition(|(predictor, _)| predictor.equation.level == level);
        let ranges = chunks(model.levels[level].units());
        self.size = size;
        self.chunks.resize(ranges.len(), Vec::new());
        sweep.map(self.chunks.iter_mut().zip(ranges).collect(), |(entries, units)| {
            entries.resize(size + triangle(size, 0), Vec::new());
            for entry in entries.iter_mut() {
                entry.clear();
                entry.resize(units.len().div_ceil(LANES), [0.0; LANES]);
            }
            for (predictor, precisions) in &here {
                contribute(
                    *predictor,
                    precisions,
                    variables,
                    units.clone(),
                    |entry, sign, left, right| {
                        let totals: &mut [f32] = bytemuck::cast_slice_mut(&mut entries[entry]);
                        widely!(add_products(totals, sign, left, right));
                    },
                );
            }
        });
        for (predictor, precisions) in &below {
            let parents = model.levels[predictor.equation.level].parents(level).unwrap_or(&[]);
            for units in chunks(parents.len()) {
                contribute(
                    *predictor,
                    precisions,
                    variables,
                    units.clone(),
                    |entry, sign, left, right| {
                        for ((unit, x), y) in units.clone().zip(left).zip(right) {
                            let (parent, own) = (parents[unit] as usize, predictor.equation.level);
                            let weight =
                                model.levels[own].weight(unit) / model.levels[level].weight(parent);
                            *self.at_mut(entry, parent) += sign * weight * x * y;
                        }
                    },
                );
            }
        }
        // The lanes past the last unit get a standard normal density, which keeps them finite.
        for unit in model.levels[level].units()..model.levels[level].packs() * LANES {
            for (k, &variable) in variables.iter().enumerate() {
                *self.at_mut(k, unit) = -state.values[variable][unit / LANES][unit % LANES];
                *self.at_mut(size + triangle(k, k), unit) = 1.0;
            }
        }
    }

    /// The density of the first variable in one unit, as a function of a step.
    pub fn of_unit(&self, unit: usize) -> Quadratic {
        Quadratic {
            linear: f64::from(self.gradient(0, unit / LANES)[unit % LANES]),
            precision: f64::from(self.precision(0, 0, unit / LANES)[unit % LANES]),
        }
    }

    fn at_mut(&mut self, entry: usize, unit: usize) -> &mut f32 {
        &mut self.chunks[unit / CHUNK][entry][unit % CHUNK / LANES][unit % LANES]
    }

    #[inline(always)]
    pub fn gradient(&self, k: usize, pack: usize) -> &Pack {
        &self.chunks[pack / (CHUNK / LANES)][k][pack % (CHUNK / LANES)]
    }

    #[inline(always)]
    pub fn precision(&self, row: usize, column: usize, pack: usize) -> &Pack {
        self.gradient(self.size + triangle(row.max(column), row.min(column)), pack)
    }
}
