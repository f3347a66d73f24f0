//! The joint prior of each trait's positive log slopes, and of its conjugate items' difficulties,
//! with their hyperparameters integrated out; and the same for the traits' locations.

use super::layout::ParameterLayout;
use crate::math::gaussian::Precision;
use crate::math::{log_sum_exp, mean};
use crate::model::Role;
use crate::priors::{log_multigamma, HalfT, ItemPrior, Normal};
use ndarray::Array2;
use statrs::consts::{LN_PI, LN_SQRT_2PI};
use statrs::function::gamma::ln_gamma;
use std::collections::BTreeMap;

pub fn log_population_prior(layout: &ParameterLayout, parameters: &[f64]) -> f64 {
    let priors = &layout.outline.priors;
    // By trait, and by whether they are conjugate: the items' log a and first threshold.
    let mut sets: BTreeMap<(usize, bool), Vec<[f64; 2]>> = BTreeMap::new();
    for (_, item, slots) in
        layout.all_items().filter(|(_, item, _)| item.roles[0] == Role::Positive)
    {
        let pair = [parameters[slots.start].ln(), parameters[slots.start + 1]];
        sets.entry((item.traits[0], item.is_conjugate(priors))).or_default().push(pair);
    }
    let of_set = |((_, is_conjugate), pairs): ((usize, bool), Vec<[f64; 2]>)| match priors.items {
        ItemPrior::LogNormal { mean, sd } => log_normal(&pairs, mean, sd),
        ItemPrior::Conjugate { mean, weight, df, scale, .. } if is_conjugate => {
            conjugate(&pairs, mean, [weight, df, scale])
        }
        ItemPrior::Conjugate { graded_shape: shape, graded_scale: scale, .. } => {
            let (count, squares) =
                (pairs.len() as f64, pairs.iter().map(|x| x[0] * x[0]).sum::<f64>());
            ln_gamma(shape + 0.5 * count) - ln_gamma(shape) - count * LN_SQRT_2PI
                + shape * scale.ln()
                - (shape + 0.5 * count) * (scale + 0.5 * squares).ln()
        }
    };
    sets.into_iter().map(of_set).sum::<f64>() + of_locations(layout, parameters)
}

/// What integrating out the locations l adds to the difficulties' log prior at l = 0. With their
/// offsets r = A l + e and the variances V of e, and with l in units of its SD, that is
/// `(h' P^-1 h - log det P) / 2` for `P = I + A' V^-1 A` and `h = A' V^-1 r`.
fn of_locations(layout: &ParameterLayout, parameters: &[f64]) -> f64 {
    let priors = &layout.outline.priors;
    let located = || layout.all_items().filter(|(_, item, _)| item.is_located(priors));
    let Some(last) = located().flat_map(|(_, item, _)| item.traits.clone()).max() else {
        return 0.0;
    };
    let (mut precision, mut linear) = (Array2::eye(last + 1), vec![0.0; last + 1]);
    for (_, item, slots) in located() {
        let (values, prior) = (&parameters[slots], item.family.link.threshold_prior(priors));
        let weight = item.thresholds().len() as f64 / prior.variance();
        let slopes = || item.traits.iter().zip(values).map(|(&k, a)| (k, a * priors.location_sd));
        for (row, slope) in slopes() {
            linear[row] += weight * slope * (item.difficulty(values) - prior.mean);
            slopes().for_each(|(column, other)| precision[[row, column]] += weight * slope * other);
        }
    }
    Precision::of(&precision).map_or(f64::NAN, |precision| {
        precision.whiten(&mut linear);
        0.5 * (linear.iter().map(|x| x * x).sum::<f64>() - precision.log_determinant())
    })
}

/// The mean is integrated exactly, and the log SD on a grid from -14 to 5.
fn log_normal(pairs: &[[f64; 2]], of_mean: Normal, of_sd: HalfT) -> f64 {
    let (count, average) = (pairs.len() as f64, mean(pairs.iter().map(|pair| pair[0])));
    let squares: f64 = pairs.iter().map(|pair| (pair[0] - average).powi(2)).sum();
    let spacing = (0.5 / count.sqrt()).min(0.1);
    let at_node = |node: usize| {
        let log_sd = -14.0 + spacing * node as f64;
        let sd = log_sd.exp();
        let of_average = Normal { sd: (of_mean.variance() + sd * sd / count).sqrt(), ..of_mean };
        of_average.normalised(average)
            - 0.5 * squares / (sd * sd)
            - (count - 1.0) * (LN_SQRT_2PI + log_sd)
            + of_sd.log_density(sd)
            + log_sd
    };
    let terms: Vec<f64> = (0..=(19.0 / spacing + 1e-9) as usize).map(at_node).collect();
    log_sum_exp(&terms) + spacing.ln() - 0.5 * count.ln() + of_sd.log_normaliser()
}

/// Under a normal-inverse-Wishart hyperprior.
fn conjugate(pairs: &[[f64; 2]], mean: [f64; 2], [weight, df, scale]: [f64; 3]) -> f64 {
    let count = pairs.len() as f64;
    let sum = |k: usize| pairs.iter().map(|pair| pair[k] - mean[k]).sum::<f64>();
    let product = |i: usize, j: usize| {
        pairs.iter().map(|pair| (pair[i] - mean[i]) * (pair[j] - mean[j])).sum::<f64>()
            - sum(i) * sum(j) / (weight + count)
    };
    let determinant = (scale + product(0, 0)) * (scale + product(1, 1)) - product(0, 1).powi(2);
    log_multigamma(0.5 * (df + count), 2) - log_multigamma(0.5 * df, 2) - count * LN_PI
        + df * scale.ln()
        - 0.5 * (df + count) * determinant.ln()
        + (weight / (weight + count)).ln()
}
