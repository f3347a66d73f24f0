//! The proposal for one item, and its density.

use crate::math::gaussian::Precision;
use crate::math::random::{normal, uniform, Random};

/// The share of proposals that are a plain random walk, which cannot stall where Newton's does.
const WALK_SHARE: f64 = 0.03;

/// No coordinate drifts further than this in one proposal, however steep the density.
const LONGEST_DRIFT: f64 = 1.5;

/// A normal proposal that has the given correlation with the current point when the conditional
/// is normal with this precision. Steps and drifts are in units of that normal's SDs.
pub struct Proposal<'a> {
    pub precision: &'a Precision,
    pub correlation: f64,
    /// The coordinates that move. The others are independent of these.
    pub free: &'a [bool],
}

impl Proposal<'_> {
    /// Replaces the gradient at a point by the mean step from it. `spare` is work space.
    pub fn drift(&self, gradient: &mut [f64], spare: &mut [f64]) {
        gradient.iter_mut().zip(self.free).filter(|(_, &free)| !free).for_each(|(x, _)| *x = 0.0);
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
        for ((step, drift), &free) in step.iter_mut().zip(drift).zip(self.free) {
            *step = if free { pull * drift + sd * normal(random) } else { 0.0 };
        }
    }

    /// The log density, up to a constant, of `direction * step` from a point with this drift.
    pub fn log_density(&self, drift: &[f64], step: &[f64], direction: f64) -> f64 {
        let (mut near, mut walk) = (0.0, 0.0);
        for (step, drift) in step.iter().zip(drift) {
            near -= 0.5 * (direction * step - drift).powi(2) / self.variance();
            walk -= 0.5 * step * step;
        }
        let dimensions = self.free.iter().filter(|&&free| free).count();
        let weight = (1.0 - WALK_SHARE) / self.variance().sqrt().powi(dimensions as i32);
        if near > walk {
            near + (weight + WALK_SHARE * (walk - near).exp()).ln()
        } else {
            walk + (weight * (near - walk).exp() + WALK_SHARE).ln()
        }
    }
}
