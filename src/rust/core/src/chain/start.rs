//! Starting values from classical item statistics, scattered so that chains start apart.

use super::state::State;
use crate::kernel::LANES;
use crate::math::random::{normal, Random};
use crate::update::{Covariance, ItemPopulation, Regression};
use crate::Model;
use ndarray::Array2;
use statrs::distribution::{ContinuousCDF, Normal};

const DISCRIMINATION: f64 = 0.8;
const SCATTER: f64 = 0.25;

pub fn start(model: &Model, random: &mut Random) -> State {
    let quantile = |share: f64| Normal::standard().inverse_cdf(share);
    // The normal score of each cell: the quantile at the middle of its share of the responses.
    let (mut items, mut scores) = (Vec::new(), Vec::new());
    for item in model.items.iter() {
        let shares: Vec<f64> =
            [0.0].into_iter().chain(item.cumulative_shares()).chain([1.0]).collect();
        scores.extend(shares.windows(2).map(|ends| quantile(0.5 * (ends[0] + ends[1]))));
        let (slope, shift) =
            (DISCRIMINATION * (SCATTER * normal(random)).exp(), SCATTER * normal(random));
        items.push(slope);
        items.extend(
            item.cumulative_shares().map(|share| quantile(share) * slope.hypot(1.0) + shift),
        );
    }
    let mut theta = vec![[0.0; LANES]; model.layout.packs.len()];
    for (theta, &person) in theta.iter_mut().flatten().zip(&model.order) {
        let cells = model.responses.of(person);
        let total: f64 = cells.iter().map(|&cell| scores[cell as usize]).sum();
        let count = cells.len() as f64;
        *theta = (2.0 * total / (count + 3.0) + normal(random) / (1.0 + 0.3 * count).sqrt()) as f32;
    }
    let (effects, groups) =
        model.design.factor.as_ref().map_or((0, 0), |factor| (factor.effects(), factor.groups));
    let sds: Vec<f64> =
        (0..effects).map(|_| 0.4 * (2.0 * SCATTER * normal(random)).exp()).collect();
    State {
        theta,
        items,
        population: ItemPopulation::START,
        regression: Regression {
            slopes: vec![0.0; model.design.slopes()],
            covariance: Covariance::uncorrelated(&sds),
            group_effects: Array2::zeros((effects, groups)),
        },
    }
}
