//! A chain as named vectors of numbers, which a caller can store and migrate.
//!
//! Persons are in the order of the input, so a snapshot does not depend on the layout.

use super::moments::MOMENTS;
use super::sampler::Chain;
use crate::kernel::{Pack, LANES};
use crate::update::ItemPopulation;
use crate::{Error, Model, Result};
use std::collections::BTreeMap;

pub type Snapshot = BTreeMap<String, Vec<f64>>;

fn in_input_order(model: &Model, value: impl Fn(usize, usize) -> f64) -> Vec<f64> {
    let mut values = vec![0.0; model.persons()];
    for (position, &person) in model.order.iter().enumerate() {
        values[person as usize] = value(position / LANES, position % LANES);
    }
    values
}

fn from_input_order(model: &Model, values: &[f64], mut set: impl FnMut(usize, usize, f64)) {
    for (position, &person) in model.order.iter().enumerate() {
        set(position / LANES, position % LANES, values[person as usize]);
    }
}

impl Chain {
    pub fn snapshot(&self, model: &Model) -> Snapshot {
        let Self { state, tuning, moments, .. } = self;
        let of_persons =
            |packs: &[Pack]| in_input_order(model, |pack, lane| f64::from(packs[pack][lane]));
        let trait_moments = (0..MOMENTS)
            .flat_map(|k| in_input_order(model, |pack, lane| moments.traits[pack][k][lane]));
        let fields = [
            ("sweeps", vec![self.sweeps as f64]),
            ("traits", of_persons(&state.theta)),
            ("items", state.items.clone()),
            ("population", state.population.to_array().to_vec()),
            ("slopes", state.regression.slopes.clone()),
            ("covariance", state.regression.covariance.values.clone()),
            ("group_effects", state.regression.group_effects.iter().copied().collect()),
            ("trait_correlation", of_persons(&tuning.traits.correlation)),
            ("item_correlation", tuning.items.correlation.clone()),
            ("item_curvature", tuning.items.curvature.concat()),
            ("slice_widths", tuning.variances.widths.clone()),
            ("trait_moments", trait_moments.collect()),
            ("group_moments", moments.groups.clone()),
        ];
        fields.into_iter().map(|(name, values)| (name.to_owned(), values)).collect()
    }

    pub fn restore(&mut self, model: &Model, snapshot: &Snapshot) -> Result<()> {
        for (name, expected) in self.snapshot(model) {
            let fits = |values: &Vec<f64>| {
                values.len() == expected.len() && values.iter().all(|x| x.is_finite())
            };
            if !snapshot.get(&name).is_some_and(fits) {
                return Err(Error::new(format!(
                    "the saved state's \"{name}\" does not fit the model"
                )));
            }
        }
        let Self { state, tuning, moments, .. } = self;
        let fill = |name: &str, targets: &mut dyn Iterator<Item = &mut f64>| {
            targets.zip(&snapshot[name]).for_each(|(target, &value)| *target = value);
        };
        let fill_persons = |name: &str, packs: &mut [Pack]| {
            from_input_order(model, &snapshot[name], |pack, lane, value| {
                packs[pack][lane] = value as f32
            });
        };
        self.sweeps = snapshot["sweeps"][0] as usize;
        fill_persons("traits", &mut state.theta);
        fill("items", &mut state.items.iter_mut());
        state.population =
            ItemPopulation::from_array(std::array::from_fn(|k| snapshot["population"][k]));
        fill("slopes", &mut state.regression.slopes.iter_mut());
        fill("covariance", &mut state.regression.covariance.values.iter_mut());
        fill("group_effects", &mut state.regression.group_effects.iter_mut());
        fill_persons("trait_correlation", &mut tuning.traits.correlation);
        fill("item_correlation", &mut tuning.items.correlation.iter_mut());
        fill("item_curvature", &mut tuning.items.curvature.iter_mut().flatten());
        fill("slice_widths", &mut tuning.variances.widths.iter_mut());
        for (k, values) in snapshot["trait_moments"].chunks_exact(model.persons()).enumerate() {
            from_input_order(model, values, |pack, lane, value| {
                moments.traits[pack][k][lane] = value
            });
        }
        fill("group_moments", &mut moments.groups.iter_mut());
        Ok(())
    }
}
