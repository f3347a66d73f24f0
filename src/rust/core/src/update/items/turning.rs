//! Items whose traits can turn freely, or nearly so. Such an item's curvature is tied to the
//! direction of its loadings, so what was learned at one direction is turned to the present one.

use crate::math::{dot, Short};
use crate::model::{Item, Model, Role};
use crate::state::sandwich;
use ndarray::Array2;

pub fn can_turn(model: &Model, item: &Item) -> bool {
    let is_free = |(&variable, &role): (&usize, &Role)| {
        role == Role::AnySign
            && model.place_of(variable).is_some_and(|(index, _)| model.equations[index].orthogonal)
    };
    item.traits.iter().zip(&item.roles).all(is_free)
}

pub fn direction(loadings: &[f64]) -> Short {
    let length = dot(loadings, loadings).sqrt().max(1e-100);
    loadings.iter().map(|x| x / length).collect()
}

/// The lower triangle of a curvature in `size` coordinates, of which the first are loadings, after
/// the least rotation that takes one unit vector `to` the other.
pub fn turned(curvature: &[f64], size: usize, from: &[f64], to: &[f64]) -> Vec<f64> {
    let (nearness, mut map) = (1.0 + dot(from, to), Array2::eye(size));
    for (row, column) in (0..to.len()).flat_map(|row| (0..to.len()).map(move |k| (row, k))) {
        map[[row, column]] += 2.0 * to[row] * from[column]
            - (from[row] + to[row]) * (from[column] + to[column]) / nearness.max(1e-12);
    }
    sandwich(&map, curvature)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The coupling of the loadings with a threshold lies along their direction.
    #[test]
    fn the_coupling_follows_the_loadings() {
        let held = [5.0, 0.0, 9.0, 2.0, 0.0, 7.0];
        assert_eq!(turned(&held, 3, &[1.0, 0.0], &[0.0, 1.0]), [9.0, 0.0, 5.0, 0.0, 2.0, 7.0]);
        assert_eq!(turned(&held, 3, &[1.0, 0.0], &[-1.0, 0.0]), [5.0, 0.0, 9.0, -2.0, 0.0, 7.0]);
    }
}
