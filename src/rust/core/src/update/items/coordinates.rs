//! The unconstrained coordinates in which one item is proposed.
//!
//! They refer to standardised traits, where an item's curvature hardly changes between sweeps. The
//! difficulty is measured where the item is most informative, so that it hardly depends on a.

use crate::model::{Item, Role};
use crate::state::Rescale;

/// A positive loading and an error SD are taken as logs, and a chance as log odds. The threshold
/// `anchor` carries the difficulty; each other one is the log of its distance to its neighbour on
/// the anchor's side. Positions match the parameters'.
#[derive(Clone, Copy)]
pub struct Coordinates<'a> {
    pub item: &'a Item,
    /// By variable: the map that standardises it.
    pub frames: &'a [Rescale],
    /// By loading: where on that standardised trait the difficulty is measured.
    pub centres: &'a [f64],
    pub anchor: usize,
}

impl Coordinates<'_> {
    /// The position of the threshold nearest the median, which the data pin down best.
    pub fn anchor_of(item: &Item) -> usize {
        let distances = item.cumulative_shares().map(|share| (share - 0.5).abs());
        let nearest = distances.enumerate().min_by(|a, b| a.1.total_cmp(&b.1));
        item.traits.len() + nearest.map_or(0, |nearest| nearest.0)
    }

    pub fn is_free(item: &Item, position: usize, anchor: usize) -> bool {
        !(matches!(item.roles[position], Role::Fixed(_)) || item.centred && position == anchor)
    }

    fn unit(self, loading: usize) -> f64 {
        self.frames[self.item.traits[loading]].unit
    }

    fn centre(self, loading: usize) -> f64 {
        self.frames[self.item.traits[loading]].origin + self.centres[loading] * self.unit(loading)
    }

    fn at_centre(self, own: &[f64]) -> f64 {
        (0..self.item.traits.len()).map(|loading| own[loading] * self.centre(loading)).sum()
    }

    pub fn of(self, own: &[f64], point: &mut [f64]) {
        for (k, role) in self.item.roles.iter().enumerate() {
            point[k] = match role {
                Role::Fixed(_) => 0.0,
                Role::Positive => (own[k] * self.unit(k)).ln(),
                Role::AnySign => own[k] * self.unit(k),
                Role::Threshold if k < self.anchor => (own[k + 1] - own[k]).ln(),
                Role::Threshold if k > self.anchor => (own[k] - own[k - 1]).ln(),
                Role::Threshold => own[k] - self.at_centre(own),
                Role::Guess => (own[k] / (1.0 - own[k])).ln(),
                Role::ErrorSd => own[k].ln(),
            };
        }
    }

    pub fn parameters(self, point: &[f64], own: &mut [f64]) {
        for (k, role) in self.item.roles.iter().enumerate() {
            own[k] = match *role {
                Role::Fixed(value) => value,
                Role::Positive => point[k].exp() / self.unit(k),
                Role::AnySign => point[k] / self.unit(k),
                Role::Threshold if k < self.anchor => point[k].exp(),
                Role::Threshold if k > self.anchor => own[k - 1] + point[k].exp(),
                Role::Threshold => point[k] + self.at_centre(own),
                Role::Guess => 1.0 / (1.0 + (-point[k]).exp()),
                Role::ErrorSd => point[k].exp(),
            };
        }
        if self.item.roles[self.anchor] == Role::Threshold {
            for k in (self.item.traits.len()..self.anchor).rev() {
                own[k] = own[k + 1] - own[k];
            }
        }
        if self.item.centred {
            let mean = self.item.difficulty(own);
            own[self.item.thresholds()].iter_mut().for_each(|threshold| *threshold -= mean);
        }
    }

    /// Turns a gradient in the parameters into the gradient in these coordinates.
    pub fn pull_back(self, own: &[f64], gradient: &mut [f64]) {
        let thresholds = self.item.thresholds();
        if self.item.centred {
            let mean = self.item.difficulty(gradient);
            gradient[thresholds.clone()].iter_mut().for_each(|x| *x -= mean);
        }
        let (mut lower, mut upper) = (0.0, 0.0);
        for k in thresholds.start..self.anchor {
            lower += gradient[k];
            gradient[k] = -lower * (own[k + 1] - own[k]);
        }
        for k in (self.anchor + 1..thresholds.end).rev() {
            upper += gradient[k];
            gradient[k] = upper * (own[k] - own[k - 1]);
        }
        let in_difficulty = if self.item.has_free_difficulty() {
            gradient[self.anchor] + lower + upper
        } else {
            0.0
        };
        gradient[self.anchor] = in_difficulty;
        for (k, role) in self.item.roles.iter().enumerate() {
            gradient[k] = match role {
                Role::Fixed(_) => 0.0,
                Role::Positive => (gradient[k] + self.centre(k) * in_difficulty) * own[k],
                Role::AnySign => (gradient[k] + self.centre(k) * in_difficulty) / self.unit(k),
                Role::Threshold => gradient[k],
                Role::Guess => gradient[k] * own[k] * (1.0 - own[k]),
                Role::ErrorSd => gradient[k] * own[k],
            };
        }
    }

    /// The log Jacobian from these coordinates to those of the prior's density; adds its gradient.
    pub fn log_jacobian(self, own: &[f64], point: &[f64], gradient: &mut [f64]) -> f64 {
        let mut total = 0.0;
        for (k, role) in self.item.roles.iter().enumerate().filter(|&(k, _)| k != self.anchor) {
            let (term, derivative) = match role {
                Role::Threshold | Role::ErrorSd => (point[k], 1.0),
                Role::Guess => ((own[k] * (1.0 - own[k])).ln(), 1.0 - 2.0 * own[k]),
                _ => (0.0, 0.0),
            };
            total += term;
            gradient[k] += derivative;
        }
        total
    }
}
