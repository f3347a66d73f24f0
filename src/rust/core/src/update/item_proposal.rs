//! The coordinates in which one item is proposed, and the density of that proposal.

use super::Rescale;
use crate::math::gaussian::Precision;
use crate::math::random::{normal, uniform, Random};
use crate::model::Item;

/// Unconstrained coordinates of an item on the scale of standardised traits, where its curvature
/// hardly changes between sweeps: log a, the threshold `anchor`, and for each other threshold the
/// log of its distance to its neighbour on the anchor's side. Positions match the parameters'.
#[derive(Debug, Clone, Copy)]
pub struct Coordinates {
    pub frame: Rescale,
    pub anchor: usize,
}

impl Coordinates {
    /// The position of the threshold nearest the median, which the data pin down best.
    pub fn anchor_of(item: &Item) -> usize {
        let distances = item.cumulative_shares().map(|share| (share - 0.5).abs());
        1 + distances.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |nearest| nearest.0)
    }

    pub fn of(self, parameters: &[f64], point: &mut [f64]) {
        point[0] = (parameters[0] * self.frame.unit).ln();
        point[self.anchor] = parameters[self.anchor] - parameters[0] * self.frame.origin;
        for k in 1..self.anchor {
            point[k] = (parameters[k + 1] - parameters[k]).ln();
        }
        for k in self.anchor + 1..point.len() {
            point[k] = (parameters[k] - parameters[k - 1]).ln();
        }
    }

    pub fn parameters(self, point: &[f64], parameters: &mut [f64]) {
        parameters[0] = point[0].exp() / self.frame.unit;
        parameters[self.anchor] = point[self.anchor] + parameters[0] * self.frame.origin;
        for k in (1..self.anchor).rev() {
            parameters[k] = parameters[k + 1] - point[k].exp();
        }
        for k in self.anchor + 1..point.len() {
            parameters[k] = parameters[k - 1] + point[k].exp();
        }
    }

    /// Turns a gradient in the parameters into the gradient in these coordinates.
    pub fn pull_back(self, parameters: &[f64], gradient: &mut [f64]) {
        let (mut lower, mut upper) = (0.0, 0.0);
        for k in 1..self.anchor {
            lower += gradient[k];
            gradient[k] = -lower * (parameters[k + 1] - parameters[k]);
        }
        for k in (self.anchor + 1..gradient.len()).rev() {
            upper += gradient[k];
            gradient[k] = upper * (parameters[k] - parameters[k - 1]);
        }
        gradient[self.anchor] += lower + upper;
        gradient[0] = parameters[0] * (gradient[0] + self.frame.origin * gradient[self.anchor]);
    }

    /// The log Jacobian from these coordinates to log a and the thresholds; adds its gradient.
    pub fn log_jacobian(self, point: &[f64], gradient: &mut [f64]) -> f64 {
        let mut total = 0.0;
        for k in (1..point.len()).filter(|&k| k != self.anchor) {
            total += point[k];
            gradient[k] += 1.0;
        }
        total
    }
}

/// The share of proposals that are a plain random walk, which cannot stall where Newton's does.
const WALK_SHARE: f64 = 0.03;

/// No coordinate drifts further than this in one proposal, however steep the density.
const LONGEST_DRIFT: f64 = 1.5;

/// A normal proposal that has the given correlation with the current point when the conditional
/// is normal with this precision. Steps and drifts are in units of that normal's SDs.
pub struct Proposal<'a> {
    pub precision: &'a Precision,
    pub correlation: f64,
}

impl Proposal<'_> {
    /// Replaces the gradient at a point by the mean step from it. `spare` is work space.
    pub fn drift(&self, gradient: &mut [f64], spare: &mut [f64]) {
        self.precision.whiten(gradient);
        spare.copy_from_slice(gradient);
        self.precision.colour(spare);
        let longest = spare.iter().fold(0.0, |longest: f64, x| longest.max(x.abs()));
        let factor = (1.0 - self.correlation).min(LONGEST_DRIFT / longest);
        gradient.iter_mut().for_each(|x| *x *= factor);
    }

    fn variance(&self) -> f64 {
        1.0 - self.correlation * self.correlation
    }

    pub fn draw(&self, drift: &[f64], step: &mut [f64], random: &mut Random) {
        let (pull, sd) =
            if uniform(random) < WALK_SHARE { (0.0, 1.0) } else { (1.0, self.variance().sqrt()) };
        for (step, drift) in step.iter_mut().zip(drift) {
            *step = pull * drift + sd * normal(random);
        }
    }

    /// The log density, up to a constant, of `direction * step` from a point with this drift.
    pub fn log_density(&self, drift: &[f64], step: &[f64], direction: f64) -> f64 {
        let (mut near, mut walk) = (0.0, 0.0);
        for (step, drift) in step.iter().zip(drift) {
            near -= 0.5 * (direction * step - drift).powi(2) / self.variance();
            walk -= 0.5 * step * step;
        }
        let weight = (1.0 - WALK_SHARE) / self.variance().sqrt().powi(step.len() as i32);
        if near > walk {
            near + (weight + WALK_SHARE * (walk - near).exp()).ln()
        } else {
            walk + (weight * (near - walk).exp() + WALK_SHARE).ln()
        }
    }
}
