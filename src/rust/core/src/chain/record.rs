//! The draws that a chain returns, and the maps from each to the three reporting scales.

use super::state::{Outcome, State};
use crate::math::mean;
use crate::model::Items;
use crate::update::Rescale;

/// Consecutive draws on the working scale. Each field holds one draw's values after another's.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Draws {
    pub count: usize,
    /// Each item's discrimination, then its thresholds.
    pub items: Vec<f64>,
    /// The six hyperparameters of the items.
    pub population: Vec<f64>,
    pub slopes: Vec<f64>,
    /// The lower triangle of the group effects' covariance matrix, row by row.
    pub covariance: Vec<f64>,
    /// The origin and the unit of the scalings "latent", "items" and "first".
    pub scales: Vec<f64>,
    /// Of the responses, given the traits.
    pub log_likelihood: Vec<f64>,
}

pub fn scalings(items: &Items, parameters: &[f64], latent: Rescale) -> [Rescale; 3] {
    let first = Rescale { origin: parameters[1] / parameters[0], unit: 1.0 / parameters[0] };
    let binary_mean = |position: usize| {
        mean(
            items
                .iter()
                .filter(|item| item.is_binary())
                .map(|item| parameters[item.parameters().start + position]),
        )
    };
    let by_items = Rescale {
        origin: if items.iter().any(|item| item.is_binary()) {
            binary_mean(1) / binary_mean(0)
        } else {
            first.origin
        },
        unit: (-mean(items.iter().map(|item| parameters[item.parameters().start].ln()))).exp(),
    };
    [latent, by_items, first]
}

impl Draws {
    pub(super) fn push(&mut self, state: &State, outcome: Outcome, scalings: &[Rescale; 3]) {
        self.count += 1;
        self.items.extend(&state.items);
        self.population.extend(state.population.to_array());
        self.slopes.extend(&state.regression.slopes);
        self.covariance.extend(state.regression.covariance.matrix());
        self.scales.extend(scalings.iter().flat_map(|map| [map.origin, map.unit]));
        self.log_likelihood.push(outcome.log_likelihood);
    }
}
