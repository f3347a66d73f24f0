//! The core's results as plain R lists.

use extendr_api::prelude::*;
use mlirt_core::{Draws, Result, Snapshot, UnitIntegrals};

pub fn numbers(values: &[f64]) -> Robj {
    Doubles::from_values(values.iter().copied()).into()
}

pub fn column<T, V>(rows: &[T], value: impl Fn(&T) -> V) -> Robj
where
    Vec<V>: Into<Robj>,
{
    rows.iter().map(value).collect::<Vec<V>>().into()
}

/// An index as R counts it; `None` becomes `NA`.
pub fn from_one(index: Option<usize>) -> Option<i32> {
    index.map(|index| index as i32 + 1)
}

/// The entries of a matrix, column after column, from its rows.
pub fn by_row<T: AsRef<[f64]>>(rows: usize, row: impl Fn(usize) -> Result<T>) -> Result<Robj> {
    if rows == 0 {
        return Ok(numbers(&[]));
    }
    let columns = row(0)?.as_ref().len();
    let mut matrix = Doubles::new(rows * columns);
    let entries = &mut matrix[..];
    for index in 0..rows {
        for (column, &value) in row(index)?.as_ref().iter().enumerate() {
            entries[index + rows * column] = value.into();
        }
    }
    Ok(matrix.into())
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
