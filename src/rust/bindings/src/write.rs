//! The core's results as plain R lists.

use extendr_api::prelude::*;
use mlirt_core::{Draws, Snapshot, UnitIntegrals};

pub fn numbers(values: &[f64]) -> Robj {
    Doubles::from_values(values.iter().copied()).into()
}

pub fn draws(draws: &Draws) -> Robj {
    list!(
        items = numbers(&draws.items),
        coefficients = numbers(&draws.coefficients),
        covariances = numbers(&draws.covariances),
        terms = numbers(&draws.terms),
        scales = numbers(&draws.scales),
        log_likelihood = numbers(&draws.log_likelihood)
    )
    .into()
}

pub fn snapshot(snapshot: &Snapshot) -> Robj {
    let pairs: Vec<(&str, Robj)> =
        snapshot.iter().map(|(name, values)| (name.as_str(), numbers(values))).collect();
    List::from_pairs(pairs).into()
}

pub fn integrals(integrals: &UnitIntegrals) -> Robj {
    list!(
        log = numbers(&integrals.log),
        means = numbers(&integrals.means),
        covariances = numbers(&integrals.covariances),
        first = numbers(&integrals.first),
        second = numbers(&integrals.second)
    )
    .into()
}
