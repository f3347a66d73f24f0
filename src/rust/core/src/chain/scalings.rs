//! The maps from one draw to the reporting scales.

use crate::math::{mean, Short};
use crate::model::{Item, Model, Values};
use crate::state::{Rescale, Test};
use crate::Result;

/// "latent", "items", "first", and "default": a variable's own metric if it has one.
pub const SCALINGS: usize = 4;

/// An item's parameters in the user's coding and units, for traits on the working scale.
pub fn reported(item: &Item, test: &Test) -> Short {
    let added = item
        .reported_terms
        .iter()
        .map(|&(term, k, weight)| weight * test.terms[term].coefficients[k]);
    let (added, Rescale { origin, unit }) = (added.sum::<f64>(), item.standardised);
    let mut own: Short = test.items[item.parameters()].iter().map(|value| value * unit).collect();
    own[item.thresholds()].iter_mut().for_each(|threshold| *threshold += added * unit - origin);
    own
}

/// [`super::Draws::scales`] for one draw's [`super::Draws::items`], when `latent` has the map that
/// standardises each variable.
pub fn reporting_scales(model: &Model, mut items: &[f64], latent: &[Rescale]) -> Result<Vec<f64>> {
    let counts = || model.levels.iter().map(|level| level.items.parameter_count());
    let fits = items.len() == counts().sum() && latent.len() == model.variables.len();
    crate::error::require(fits, "the parameters do not fit the model")?;
    let take = |count| {
        let own;
        (own, items) = items.split_at(count);
        own.to_vec()
    };
    let items: Vec<Vec<f64>> = counts().map(take).collect();
    let maps = scalings(model, |variable| latent[variable], &items, &items);
    Ok(maps.iter().flatten().flat_map(|map| [map.origin, map.unit]).collect())
}

/// By variable. `items` are by level, as [`reported`] gives them. A trait that can flip is turned
/// so that its loadings agree with those in `orientation`.
pub fn scalings(
    model: &Model,
    standardising: impl Fn(usize) -> Rescale,
    items: &[Vec<f64>],
    orientation: &[Vec<f64>],
) -> Vec<[Rescale; SCALINGS]> {
    let of_variable = |index: usize| {
        let variable = &model.variables[index];
        if !matches!(variable.values, Values::Latent) {
            return [variable.metric.unwrap_or(Rescale::IDENTITY); SCALINGS];
        }
        let value = |all: &[Vec<f64>], (level, item, k): (usize, &Item, usize)| {
            all[level][item.parameters().start + k]
        };
        let agreement: f64 =
            model.items_on(index).map(|at| value(items, at) * value(orientation, at)).sum();
        let sign = if variable.flips && agreement < 0.0 { -1.0 } else { 1.0 };
        let mut latent = standardising(index);
        latent.unit *= sign;
        // Only an item with one trait has a difficulty on that trait.
        let alone = || model.items_on(index).filter(|(_, item, _)| item.traits.len() == 1);
        let origin_of = |chosen: Vec<(usize, &Item, usize)>| {
            let total = |k: usize| {
                chosen.iter().map(|&(level, item, _)| value(items, (level, item, k))).sum::<f64>()
            };
            (!chosen.is_empty()).then(|| total(1) / total(0))
        };
        let first = Rescale {
            origin: origin_of(alone().take(1).collect()).unwrap_or(latent.origin),
            unit: alone()
                .chain(model.items_on(index))
                .next()
                .map_or(latent.unit, |at| 1.0 / value(items, at)),
        };
        let by_items = Rescale {
            origin: origin_of(alone().filter(|(_, item, _)| item.family.is_binary()).collect())
                .unwrap_or(first.origin),
            unit: sign * (-mean(model.items_on(index).map(|at| value(items, at).abs().ln()))).exp(),
        };
        [latent, by_items, first, variable.metric.unwrap_or(latent)]
    };
    (0..model.variables.len()).map(of_variable).collect()
}
