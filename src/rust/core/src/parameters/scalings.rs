//! The maps from one draw to the reporting scales.

use crate::math::{mean, Rescale};
use crate::model::{Item, Outline, Values};

/// The last is a variable's own metric if it has one, and else the first.
pub const SCALING_NAMES: [&str; 4] = ["latent", "items", "first", "default"];

pub const SCALINGS: usize = SCALING_NAMES.len();

/// The last scaling is the first, unless a trait has a metric.
pub fn distinct_scalings(outline: &Outline) -> usize {
    let mut traits = outline.variables.iter().filter(|x| matches!(x.values, Values::Latent));
    SCALINGS - usize::from(traits.all(|variable| variable.metric.is_none()))
}

/// By variable. `items` are by level, as [`super::report_item`] gives them. A trait that can flip is turned
/// so that its loadings agree with those in `orientation`.
pub fn scalings(
    outline: &Outline,
    standardising: impl Fn(usize) -> Rescale,
    items: &[Vec<f64>],
    orientation: &[Vec<f64>],
) -> Vec<[Rescale; SCALINGS]> {
    let of_variable = |index: usize| {
        let variable = &outline.variables[index];
        if !matches!(variable.values, Values::Latent) {
            return [variable.metric.unwrap_or(Rescale::IDENTITY); SCALINGS];
        }
        let value = |all: &[Vec<f64>], (level, item, k): (usize, &Item, usize)| {
            all[level][item.parameters().start + k]
        };
        let agreement: f64 =
            outline.items_on(index).map(|at| value(items, at) * value(orientation, at)).sum();
        let sign = if variable.flips && agreement < 0.0 { -1.0 } else { 1.0 };
        let mut latent = standardising(index);
        latent.unit *= sign;
        // Only an item with one trait has a difficulty on that trait.
        let alone = || outline.items_on(index).filter(|(_, item, _)| item.traits.len() == 1);
        let origin_of = |chosen: Vec<(usize, &Item, usize)>| {
            let total = |k: usize| {
                chosen.iter().map(|&(level, item, _)| value(items, (level, item, k))).sum::<f64>()
            };
            (!chosen.is_empty()).then(|| total(1) / total(0))
        };
        let first = Rescale {
            origin: origin_of(alone().take(1).collect()).unwrap_or(latent.origin),
            unit: alone()
                .chain(outline.items_on(index))
                .next()
                .map_or(latent.unit, |at| 1.0 / value(items, at)),
        };
        let by_items = Rescale {
            origin: origin_of(alone().filter(|(_, item, _)| item.family.is_binary()).collect())
                .unwrap_or(first.origin),
            unit: sign
                * (-mean(outline.items_on(index).map(|at| value(items, at).abs().ln()))).exp(),
        };
        [latent, by_items, first, variable.metric.unwrap_or(latent)]
    };
    outline.variables.iter().map(|variable| of_variable(variable.scale)).collect()
}
