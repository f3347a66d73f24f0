//! Everything that a chain draws or tunes, and the order in which a sweep updates it.

use crate::kernel::Pack;
use crate::math::random::Random;
use crate::update::{
    update_traits, Given, ItemPopulation, ItemTuning, ItemUpdate, Regression, Rescale, Sweep,
    TraitSums, TraitTuning, VarianceTuning,
};
use crate::{Model, Result};
use bytemuck::{cast_slice, cast_slice_mut};

/// One point of the posterior, on the working scale.
#[derive(Debug, Clone, PartialEq)]
pub struct State {
    /// In layout order. Lanes past the last person are drawn too, and never read.
    pub theta: Vec<Pack>,
    /// Each item's discrimination, then its thresholds.
    pub items: Vec<f64>,
    pub population: ItemPopulation,
    pub regression: Regression,
}

/// What warm-up learns.
#[derive(Debug, Clone)]
pub struct Tuning {
    pub traits: TraitTuning,
    pub items: ItemTuning,
    pub variances: VarianceTuning,
}

impl Tuning {
    pub fn new(model: &Model) -> Self {
        Self {
            traits: TraitTuning::new(model),
            items: ItemTuning::new(model),
            variances: VarianceTuning::new(model),
        }
    }
}

/// By-products of a sweep that describe its final state.
#[derive(Debug, Clone, Copy)]
pub struct Outcome {
    /// Of the responses, given the traits and the items.
    pub log_likelihood: f64,
    /// The map that standardises the traits.
    pub latent: Rescale,
}

impl State {
    /// One sweep. With a `curvature_weight`, the items' curvature is measured on the way.
    pub fn sweep(
        &mut self,
        sweep: Sweep,
        tuning: &mut Tuning,
        work: &mut ItemUpdate,
        curvature_weight: Option<f64>,
    ) -> Result<Outcome> {
        let model = sweep.model;
        let mut random = sweep.stream.child(model.layout.blocks.len()).open();
        let item_sums = update_traits(
            sweep,
            &mut self.theta,
            &mut tuning.traits,
            &self.items,
            &self.regression,
            &mut work.pass,
        );
        let sums = TraitSums::new(sweep, cast_slice(&self.theta));
        let given = Given {
            theta: &self.theta,
            frame: sums.standardising(),
            population: &self.population,
            sums: &item_sums,
        };
        if let Some(weight) = curvature_weight {
            work.measure_curvature(sweep, given, &self.items, &mut tuning.items, weight);
        }
        let log_likelihood =
            work.run(sweep, given, &mut self.items, &mut tuning.items, &mut random);
        self.population.update(&model.priors, &model.items, &self.items, &mut random);
        let latent = self.update_structure(sweep, sums, &mut tuning.variances, &mut random)?;
        Ok(Outcome { log_likelihood, latent })
    }

    /// The regression with the moves of unit and origin. Returns the new standardising map.
    pub fn update_structure(
        &mut self,
        sweep: Sweep,
        mut sums: TraitSums,
        tuning: &mut VarianceTuning,
        random: &mut Random,
    ) -> Result<Rescale> {
        let Model { priors, items, .. } = sweep.model;
        let prior = self.population.in_log_unit(priors, items, &self.items);
        let unit = self.regression.update_variances(sweep, &sums, prior, tuning, random);
        self.population.rescale(Rescale { origin: 0.0, unit }, priors, items, &mut self.items);
        sums.divide(unit);

        let prior = self.population.in_origin(priors, items, &self.items);
        let origin = self.regression.update_coefficients(sweep.model, &sums, prior, random)?;
        self.population.rescale(Rescale { origin, unit: 1.0 }, priors, items, &mut self.items);

        Rescale { origin: origin * unit, unit }.traits(cast_slice_mut(&mut self.theta));
        let latent = sums.standardising();
        Ok(Rescale { origin: latent.origin - origin, ..latent })
    }
}
