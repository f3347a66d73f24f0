//! The probability of one response, in double precision.

use super::normal;
use crate::model::{Family, Link};

fn log_logistic(x: f64) -> f64 {
    x.min(0.0) - (-x.abs()).exp().ln_1p()
}

/// For a family with categories. `parameters` are the item's own after its loadings.
pub fn log_probability(family: Family, parameters: &[f64], category: usize, eta: f64) -> f64 {
    let (thresholds, extra) =
        parameters.split_at(parameters.len() - usize::from(family.has_extra()));
    let upper = category.checked_sub(1).map_or(f64::INFINITY, |floor| eta - thresholds[floor]);
    let lower = thresholds.get(category).map_or(f64::NEG_INFINITY, |ceiling| eta - ceiling);
    let plain = match family.link() {
        Link::Probit => normal::log_interval(lower, upper),
        Link::Logit => {
            log_logistic(upper) + log_logistic(-lower) + (-(lower - upper).exp_m1()).ln()
        }
    };
    match (extra, category) {
        ([chance], 0) => (-chance).ln_1p() + plain,
        ([chance], _) if *chance > 0.0 => (chance + (1.0 - chance) * plain.exp()).ln(),
        _ => plain,
    }
}
