//! Each person's trait integrated out by the trapezoid rule on one shared grid.
//!
//! The integrand is smooth, and the items' [`Sharpness`] gives the spacing.

use super::person::{Parameters, Person};
use crate::error::{require, Result};
use crate::family::Sharpness;
use crate::math::{add_scaled, normal};
use crate::model::Items;
use rayon::prelude::*;

/// How far, in marginal SDs, the grid reaches around each person's mean.
const REACH: f64 = 9.0;
const LARGEST_TABLE: f64 = 2e8;

/// Nodes whose log weight is this far below the largest are left out.
const NEGLIGIBLE: f64 = 32.0;

pub struct Grid {
    start: f64,
    spacing: f64,
    nodes: usize,
    /// The log-probability of each cell at each node.
    table: Vec<f64>,
}

impl Grid {
    pub(super) fn new<'a>(
        items: &Items,
        parameters: &Parameters,
        persons: impl Iterator<Item = &'a Person<'a>>,
    ) -> Result<Self> {
        let slope = |cell: u32| {
            parameters.items[items.get(items.of_cell(cell)).parameters().start]
                * parameters.residual_sd
        };
        let of_cell = |cell: u32| {
            let item = items.get(items.of_cell(cell));
            let given = item.family.given(&parameters.items[item.parameters()][1..], 0.0);
            item.family.distribution.sharpness(given).along(slope(cell))
        };
        let sharpness: Vec<Sharpness> = (0..items.cell_count() as u32).map(of_cell).collect();
        let (mut start, mut end, mut spacing) = (f64::INFINITY, f64::NEG_INFINITY, 1.0_f64);
        for person in persons {
            start = start.min(person.mean - REACH * person.marginal_sd());
            end = end.max(person.mean + REACH * person.marginal_sd());
            let of_cells = person.cells.iter().map(|&cell| sharpness[cell as usize]);
            spacing = spacing.min(of_cells.fold(Sharpness::NORMAL, Sharpness::times).spacing());
        }
        let nodes = ((end - start) / spacing).ceil() + 1.0;
        require(
            nodes * items.cell_count() as f64 <= LARGEST_TABLE,
            "the traits are too spread out for the likelihood's grid",
        )?;
        let nodes = nodes as usize;
        let mut table = vec![0.0; nodes * items.cell_count()];
        table.par_chunks_mut(nodes).enumerate().for_each(|(cell, log_p)| {
            let item = items.get(items.of_cell(cell as u32));
            let (item_values, slope) =
                (&parameters.items[item.parameters()][1..], slope(cell as u32));
            for (node, log_p) in log_p.iter_mut().enumerate() {
                let eta = slope * (start + spacing * node as f64);
                *log_p = item.family.distribution.log_density(
                    item.family.given(item_values, eta),
                    (cell - item.cells().start) as f64,
                );
            }
        });
        Ok(Self { start, spacing, nodes, table })
    }

    /// The log-likelihood of a person's responses at the nodes that can matter.
    pub(super) fn curve(&self, person: &Person) -> Curve {
        let node = |offset: f64| {
            (((person.mean + offset - self.start) / self.spacing) as usize).min(self.nodes - 1)
        };
        let sd = person.marginal_sd();
        let (first, last) = (node(-REACH * sd), node(REACH * sd));
        let mut log_p = vec![0.0; last - first + 1];
        for &cell in person.cells {
            add_scaled(&mut log_p, 1.0, &self.table[cell as usize * self.nodes..][first..=last]);
        }
        Curve { start: self.start + self.spacing * first as f64, spacing: self.spacing, log_p }
    }
}

pub struct Curve {
    start: f64,
    spacing: f64,
    log_p: Vec<f64>,
}

/// A person's posterior on the grid, given the prior mean `prior_mean`.
pub struct Posterior {
    /// The log of the integral: the person's log-likelihood at that prior mean.
    pub log_integral: f64,
    /// The first node, less the prior mean.
    offset: f64,
    spacing: f64,
    weights: Vec<f64>,
}

impl Curve {
    pub fn posterior(&self, prior_mean: f64) -> Posterior {
        let offset = |node: usize| self.start + self.spacing * node as f64 - prior_mean;
        let log_weight = |node: usize| self.log_p[node] + normal::log_pdf(offset(node));
        let nodes = 0..self.log_p.len();
        let peak = nodes.clone().map(log_weight).fold(f64::NEG_INFINITY, f64::max);
        let matters = |&node: &usize| log_weight(node) > peak - NEGLIGIBLE;
        let (first, last) =
            (nodes.clone().find(matters).unwrap_or(0), nodes.rev().find(matters).unwrap_or(0));
        let mut weights: Vec<f64> =
            (first..=last).map(|node| (log_weight(node) - peak).exp()).collect();
        let total: f64 = weights.iter().sum();
        weights.iter_mut().for_each(|weight| *weight /= total);
        Posterior {
            log_integral: peak + (total * self.spacing).ln(),
            offset: offset(first),
            spacing: self.spacing,
            weights,
        }
    }
}

impl Posterior {
    /// The first and minus the second derivative of `log_integral` in the prior mean.
    pub fn derivatives(&self) -> (f64, f64) {
        let (mut mean, mut square) = (0.0, 0.0);
        for (node, weight) in self.weights.iter().enumerate() {
            mean += weight * node as f64;
            square += weight * (node * node) as f64;
        }
        let variance = (square - mean * mean) * self.spacing * self.spacing;
        (self.offset + mean * self.spacing, (1.0 - variance).max(0.0))
    }

    /// Adds to each total the change of `log_integral` when the prior mean moves by its shift.
    /// The weights then change by powers of one ratio, so each sum is a polynomial.
    pub fn add_changes(&self, shifts: &[f64], totals: &mut [f64]) {
        let ratios: Vec<f64> = shifts.iter().map(|shift| (shift * self.spacing).exp()).collect();
        let mut sums = vec![0.0; shifts.len()];
        for weight in self.weights.iter().rev() {
            sums.iter_mut().zip(&ratios).for_each(|(sum, ratio)| *sum = *sum * ratio + weight);
        }
        for ((total, shift), sum) in totals.iter_mut().zip(shifts).zip(sums) {
            let log_sum =
                if sum.is_normal() { sum.ln() } else { self.log_polynomial(shift * self.spacing) };
            *total += log_sum + shift * (self.offset - 0.5 * shift);
        }
    }

    /// The log of the same polynomial, for a ratio whose powers overflow.
    fn log_polynomial(&self, log_ratio: f64) -> f64 {
        let terms = self
            .weights
            .iter()
            .enumerate()
            .map(|(node, weight)| weight.ln() + log_ratio * node as f64);
        crate::math::log_sum_exp(&terms.collect::<Vec<_>>())
    }
}
