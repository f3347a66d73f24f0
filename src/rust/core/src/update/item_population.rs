//! The distribution that the items are drawn from: its density, and the update of its parameters.

use super::Rescale;
use crate::math::gaussian::Quadratic;
use crate::math::random::{gamma, normal, Random};
use crate::math::{mean, slice};
use crate::model::{HalfT, Item, ItemPrior, Items, Normal, Priors};

/// The hyperparameters. Under [`ItemPrior::LogNormal`] only `mean[0]` and `variance` are used.
#[derive(Debug, Clone, PartialEq)]
pub struct ItemPopulation {
    /// Of log a, and of b.
    pub mean: [f64; 2],
    /// Of log a.
    pub variance: f64,
    /// The regression of b on log a.
    pub slope: f64,
    pub residual_variance: f64,
    /// Of the graded items' log a.
    pub graded_variance: f64,
}

/// The normal prior of one item: log a, and each threshold given log a.
struct ItemNormal {
    log_slope: f64,
    log_slope_variance: f64,
    threshold: f64,
    threshold_variance: f64,
    /// The change of `threshold` with log a.
    regression: f64,
    /// Whether the means are the hyperparameters, which follow a change of scale.
    follows: [bool; 2],
}

impl ItemPopulation {
    pub const START: Self = Self {
        mean: [0.0; 2],
        variance: 0.25,
        slope: 0.0,
        residual_variance: 1.0,
        graded_variance: 1.0,
    };

    pub fn to_array(&self) -> [f64; 6] {
        [
            self.mean[0],
            self.mean[1],
            self.variance,
            self.slope,
            self.residual_variance,
            self.graded_variance,
        ]
    }

    pub fn from_array(
        [a, b, variance, slope, residual_variance, graded_variance]: [f64; 6],
    ) -> Self {
        Self { mean: [a, b], variance, slope, residual_variance, graded_variance }
    }

    fn of_item(&self, priors: &Priors, categories: usize, log_slope: f64) -> ItemNormal {
        let plain = ItemNormal {
            log_slope: self.mean[0],
            log_slope_variance: self.variance,
            threshold: priors.threshold.mean,
            threshold_variance: priors.threshold.variance(),
            regression: 0.0,
            follows: [true, false],
        };
        match priors.items {
            ItemPrior::LogNormal { .. } => plain,
            ItemPrior::Conjugate { .. } if categories == 2 => ItemNormal {
                threshold: self.mean[1] + self.slope * (log_slope - self.mean[0]),
                threshold_variance: self.residual_variance,
                regression: self.slope,
                follows: [true, true],
                ..plain
            },
            ItemPrior::Conjugate { .. } => ItemNormal {
                log_slope: 0.0,
                log_slope_variance: self.graded_variance,
                follows: [false, false],
                ..plain
            },
        }
    }

    /// The log density of an item's log a and thresholds. Adds its gradient in a and the thresholds.
    pub(super) fn log_density(
        &self,
        priors: &Priors,
        parameters: &[f64],
        gradient: &mut [f64],
    ) -> f64 {
        let log_slope = parameters[0].ln();
        let prior = self.of_item(priors, parameters.len(), log_slope);
        let mut in_log_slope = (prior.log_slope - log_slope) / prior.log_slope_variance;
        let mut density = 0.5 * in_log_slope * (log_slope - prior.log_slope);
        for (threshold, gradient) in parameters.iter().zip(gradient.iter_mut()).skip(1) {
            let pull = (prior.threshold - threshold) / prior.threshold_variance;
            density += 0.5 * pull * (threshold - prior.threshold);
            *gradient += pull;
            in_log_slope -= pull * prior.regression;
        }
        gradient[0] += in_log_slope / parameters[0];
        density
    }

    /// The prior's curvature in log a and in one threshold.
    pub(super) fn precisions(&self, priors: &Priors, item: &Item) -> [f64; 2] {
        let prior = self.of_item(priors, item.categories, 0.0);
        let threshold = 1.0 / prior.threshold_variance;
        [1.0 / prior.log_slope_variance + prior.regression.powi(2) * threshold, threshold]
    }

    /// The log prior of the items and hyperparameters as a function of the log of a new unit.
    pub fn in_log_unit(&self, priors: &Priors, items: &Items, parameters: &[f64]) -> Quadratic {
        let mut density = Quadratic::default();
        for item in items.iter() {
            let prior = self.of_item(priors, item.categories, 0.0);
            if !prior.follows[0] {
                let log_slope = parameters[item.parameters().start].ln();
                density.include(log_slope - prior.log_slope, 1.0, prior.log_slope_variance);
            }
        }
        self.include_hyperprior(priors, [1.0, 0.0], &mut density);
        density
    }

    /// The same as a function of a new origin.
    pub fn in_origin(&self, priors: &Priors, items: &Items, parameters: &[f64]) -> Quadratic {
        let (mut density, typical) = (Quadratic::default(), typical_slope(items, parameters));
        for item in items.iter() {
            let own = &parameters[item.parameters()];
            let prior = self.of_item(priors, item.categories, own[0].ln());
            let slope = if prior.follows[1] { typical - own[0] } else { -own[0] };
            for threshold in &own[1..] {
                density.include(threshold - prior.threshold, slope, prior.threshold_variance);
            }
        }
        self.include_hyperprior(priors, [0.0, -typical], &mut density);
        density
    }

    /// The prior of `mean`, when it moves in this direction.
    fn include_hyperprior(&self, priors: &Priors, direction: [f64; 2], density: &mut Quadratic) {
        match priors.items {
            ItemPrior::LogNormal { mean, .. } => {
                density.include(self.mean[0] - mean.mean, direction[0], mean.variance())
            }
            ItemPrior::Conjugate { mean, weight, .. } => {
                let offset = self.mean[0] - mean[0];
                density.include(offset, direction[0], self.variance / weight);
                density.include(
                    self.mean[1] - mean[1] - self.slope * offset,
                    direction[1] - self.slope * direction[0],
                    self.residual_variance / weight,
                );
            }
        }
    }

    /// Changes the scale of the items, and moves the means along with them.
    pub fn rescale(
        &mut self,
        change: Rescale,
        priors: &Priors,
        items: &Items,
        parameters: &mut [f64],
    ) {
        self.mean[0] += change.unit.ln();
        if matches!(priors.items, ItemPrior::Conjugate { .. }) {
            self.mean[1] -= typical_slope(items, parameters) * change.origin;
        }
        change.items(items, parameters);
    }

    pub fn update(
        &mut self,
        priors: &Priors,
        items: &Items,
        parameters: &[f64],
        random: &mut Random,
    ) {
        let pairs = |keep: fn(&Item) -> bool| -> Vec<[f64; 2]> {
            let kept =
                items.iter().filter(|item| keep(item)).map(|item| &parameters[item.parameters()]);
            kept.map(|own| [own[0].ln(), own[1]]).collect()
        };
        match priors.items {
            ItemPrior::LogNormal { mean, sd } => {
                self.update_log_normal(&Scatter::of(&pairs(|_| true)), mean, sd, random)
            }
            ItemPrior::Conjugate { mean, weight, df, scale, graded_shape, graded_scale } => {
                self.update_conjugate(
                    &Scatter::of(&pairs(Item::is_binary)),
                    mean,
                    [weight, df, scale],
                    random,
                );
                let graded = pairs(|item| !item.is_binary());
                let squares: f64 = graded.iter().map(|pair| pair[0] * pair[0]).sum();
                self.graded_variance = (graded_scale + 0.5 * squares)
                    / gamma(graded_shape + 0.5 * graded.len() as f64, random);
            }
        }
    }

    /// The log SD by slice sampling with the mean integrated out, and then the mean.
    fn update_log_normal(&mut self, data: &Scatter, mean: Normal, sd: HalfT, random: &mut Random) {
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
        data: &Scatter,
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

/// The binary items' mean discrimination: how far the mean of b follows a change of origin.
fn typical_slope(items: &Items, parameters: &[f64]) -> f64 {
    mean(
        items
            .iter()
            .filter(|item| item.is_binary())
            .map(|item| parameters[item.parameters().start]),
    )
}

/// The count, means and centred cross-products (lower triangle) of pairs.
struct Scatter {
    count: f64,
    mean: [f64; 2],
    squares: [f64; 3],
}

impl Scatter {
    fn of(pairs: &[[f64; 2]]) -> Self {
        let mean = [0, 1].map(|k| mean(pairs.iter().map(|pair| pair[k])));
        let product = |(i, j): (usize, usize)| {
            pairs.iter().map(|x| (x[i] - mean[i]) * (x[j] - mean[j])).sum()
        };
        Self { count: pairs.len() as f64, mean, squares: [(0, 0), (1, 0), (1, 1)].map(product) }
    }
}
