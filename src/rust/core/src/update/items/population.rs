//! The distribution that a trait's items are drawn from.

use super::ItemPriors;
use crate::math::gaussian::Quadratic;
use crate::math::random::{gamma, normal, Random};
use crate::math::{mean, slice};
use crate::model::{Model, Role};
use crate::priors::{HalfT, ItemPrior, Normal};
use crate::state::{ItemPopulation, State};

/// Updates the hyperparameters of each trait that a level's items measure.
pub fn update_populations(model: &Model, state: &mut State, index: usize, random: &mut Random) {
    let level = &model.levels[index];
    for &variable in &level.traits {
        let priors = ItemPriors::new(model, state, index);
        if let Some(prior) = priors.of_location(variable) {
            let mut density = Quadratic::default();
            density.include(state.populations[variable].location, 1.0, prior.variance());
            for (item, k) in level.items.on(variable).filter(|(item, _)| priors.is_located(item)) {
                let values = &state.tests[index].items[item.parameters()];
                priors.along_difficulty(item, values, -values[k], &mut density);
            }
            state.populations[variable].location += density.draw(random);
        }
        let (mut conjugate, mut others) = (Vec::new(), Vec::new());
        for (item, _) in
            level.items.on(variable).filter(|(item, k)| item.roles[*k] == Role::Positive)
        {
            let item_values = &state.tests[index].items[item.parameters()];
            if priors.is_conjugate(item) { &mut conjugate } else { &mut others }
                .push([item_values[0].ln(), item_values[1]]);
        }
        let population = &mut state.populations[variable];
        match model.priors.items {
            _ if conjugate.is_empty() && others.is_empty() => population.mean = [0.0; 2],
            ItemPrior::LogNormal { mean, sd } => {
                population.update_log_normal(&Pairs::of(&others), mean, sd, random)
            }
            ItemPrior::Conjugate { mean, weight, df, scale, graded_shape, graded_scale } => {
                population.update_conjugate(
                    &Pairs::of(&conjugate),
                    mean,
                    [weight, df, scale],
                    random,
                );
                let squares: f64 = others.iter().map(|pair| pair[0] * pair[0]).sum();
                population.graded_variance = (graded_scale + 0.5 * squares)
                    / gamma(graded_shape + 0.5 * others.len() as f64, random);
            }
        }
    }
}

impl ItemPopulation {
    /// The log SD by slice sampling with the mean integrated out, and then the mean.
    fn update_log_normal(&mut self, data: &Pairs, mean: Normal, sd: HalfT, random: &mut Random) {
        let density = |log_sd: f64| {
            let variance = (2.0 * log_sd).exp();
            let of_average = mean.variance() + variance / data.count;
            let likelihood = -(data.count - 1.0) * log_sd
                - 0.5
                    * (data.squares[0] / variance
                        + of_average.ln()
                        + (data.mean[0] - mean.mean).powi(2) / of_average);
            likelihood + sd.log_density(variance.sqrt()) + log_sd
        };
        let start = 0.5 * self.variance.ln();
        let (log_sd, _) =
            slice::sample(start, density(start), 3.0 / data.count.sqrt(), random, density);
        self.variance = (2.0 * log_sd).exp();
        let precision = 1.0 / mean.variance() + data.count / self.variance;
        let linear = mean.mean / mean.variance() + data.count * data.mean[0] / self.variance;
        self.mean[0] = linear / precision + normal(random) / precision.sqrt();
    }

    /// A normal-inverse-Wishart draw, through the independent parts of a 2 by 2 inverse Wishart.
    fn update_conjugate(
        &mut self,
        data: &Pairs,
        mean: [f64; 2],
        [weight, df, scale]: [f64; 3],
        random: &mut Random,
    ) {
        let (total, df) = (weight + data.count, df + data.count);
        let offset = [data.mean[0] - mean[0], data.mean[1] - mean[1]];
        let shrinkage = weight * data.count / total;
        let first = scale + data.squares[0] + shrinkage * offset[0] * offset[0];
        let cross = data.squares[1] + shrinkage * offset[0] * offset[1];
        let second = scale + data.squares[2] + shrinkage * offset[1] * offset[1];
        self.variance = 0.5 * first / gamma(0.5 * (df - 1.0), random);
        self.residual_variance = 0.5 * (second - cross * cross / first) / gamma(0.5 * df, random);
        self.slope = cross / first + normal(random) * (self.residual_variance / first).sqrt();
        let noise = normal(random) * (self.variance / total).sqrt();
        self.mean = [
            mean[0] + offset[0] * data.count / total + noise,
            mean[1]
                + offset[1] * data.count / total
                + self.slope * noise
                + normal(random) * (self.residual_variance / total).sqrt(),
        ];
    }
}

/// The count, means and centred cross-products (lower triangle) of pairs.
struct Pairs {
    count: f64,
    mean: [f64; 2],
    squares: [f64; 3],
}

impl Pairs {
    fn of(pairs: &[[f64; 2]]) -> Self {
        let mean = [0, 1].map(|k| mean(pairs.iter().map(|pair| pair[k])));
        let product = |(i, j): (usize, usize)| {
            pairs.iter().map(|x| (x[i] - mean[i]) * (x[j] - mean[j])).sum()
        };
        Self { count: pairs.len() as f64, mean, squares: [(0, 0), (1, 0), (1, 1)].map(product) }
    }
}
