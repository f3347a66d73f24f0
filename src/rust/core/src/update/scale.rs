//! A change of the trait's origin and unit, which leaves the likelihood alone.

use crate::model::Items;

/// theta becomes (theta - origin) / unit.
#[derive(Debug, Clone, Copy)]
pub struct Rescale {
    pub origin: f64,
    pub unit: f64,
}

impl Rescale {
    /// a becomes a unit, and each threshold becomes kappa - a origin.
    pub fn item(self, parameters: &mut [f64]) {
        let shift = parameters[0] * self.origin;
        parameters[0] *= self.unit;
        parameters[1..].iter_mut().for_each(|threshold| *threshold -= shift);
    }

    pub fn items(self, items: &Items, parameters: &mut [f64]) {
        items.iter().for_each(|item| self.item(&mut parameters[item.parameters()]));
    }

    pub fn traits(self, theta: &mut [f32]) {
        let (origin, factor) = (self.origin as f32, (1.0 / self.unit) as f32);
        theta.iter_mut().for_each(|theta| *theta = (*theta - origin) * factor);
    }
}
