//! Rows of a family that has no vector kernel: its distribution is called for each lane.

use super::item_table::ScalarCell;
use super::{ItemTable, Pack, LANES};

/// Each lane that has a response, with its cell. An idle lane's is negative or NaN.
#[inline(always)]
pub fn answered<'a>(
    table: &'a ItemTable,
    cells: &'a Pack,
) -> impl Iterator<Item = (usize, &'a ScalarCell)> {
    let live = cells.iter().enumerate().filter(|(_, &cell)| cell >= 0.0);
    live.map(|(lane, &cell)| (lane, &table.scalar_cells[cell as usize]))
}

/// The log-probability, with its first and minus its second derivative in the linear predictor.
#[inline(never)]
pub fn terms(table: &ItemTable, cells: &Pack, eta: &Pack) -> [Pack; 3] {
    let [mut log_p, mut first, mut second] = [[0.0; LANES]; 3];
    for (lane, ScalarCell { family, category, parameters, .. }) in answered(table, cells) {
        let given = family.given(&table.parameters[parameters.clone()], f64::from(eta[lane]));
        let derivatives = family.distribution.derivatives(given, *category as f64);
        log_p[lane] = family.distribution.log_density(given, *category as f64) as f32;
        (first[lane], second[lane]) =
            (derivatives.first[0] as f32, derivatives.second[0].max(0.0) as f32);
    }
    [log_p, first, second]
}

/// Adds the weighted gradient in the parameters after the loadings to the items' sums.
#[inline(never)]
pub fn add_gradient(table: &ItemTable, [cells, eta, weights]: [&Pack; 3], sums: &mut [f64]) {
    for (lane, ScalarCell { family, category, parameters, first_sum }) in answered(table, cells) {
        let given = family.given(&table.parameters[parameters.clone()], f64::from(eta[lane]));
        let first = family.distribution.derivatives(given, *category as f64).first;
        for part in family.distribution.arguments(given.thresholds.len(), *category) {
            sums[first_sum + part.parameter] +=
                f64::from(weights[lane]) * part.value * first[part.argument];
        }
    }
}
