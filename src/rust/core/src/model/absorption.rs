//! Finds the random terms that can undo a change of a group's trait exactly.

use super::{Items, LevelSpecification, TermSpecification, NONE};

/// Each response to an item of the trait has a coefficient of the term, which no other item and no
/// other group has. Such a term of the trait's loadings can undo a change of its unit instead.
#[derive(Debug)]
pub struct Absorption {
    pub variable: usize,
    /// One for each coefficient.
    pub cells: Vec<Cell>,
}

#[derive(Debug, Clone, Default)]
pub struct Cell {
    pub coefficient: usize,
    /// Of one of its persons, in the layout.
    pub position: usize,
    /// Where its item's loading on the trait is among the items' parameters.
    pub loading: Option<usize>,
    /// What the coefficient is multiplied by.
    pub value: f64,
    /// If its term adds to the linear predictor, what adds to the log of that loading in each of its
    /// responses: a term, a coefficient and a value.
    pub scaled_by: Vec<(usize, usize, f32)>,
}

impl Absorption {
    /// `groups` has each person's group, in the input's order.
    pub(super) fn find(
        term: &TermSpecification,
        level: &LevelSpecification,
        items: &Items,
        order: &[u32],
        (variable, groups): (usize, &[u32]),
    ) -> Option<Self> {
        let ([slice], 1, false) = (&term.slices[..], term.width, term.class.is_empty()) else {
            return None;
        };
        let scaling = level.terms.iter().enumerate();
        let scaling = scaling.filter(|(_, x)| term.scales.is_none() && x.scales == Some(variable));
        let scaling: Vec<_> =
            scaling.flat_map(|(k, x)| x.slices.iter().map(move |x| (k, x))).collect();
        let scaled_by = |response: usize| {
            let entries = scaling.iter().filter(move |(_, x)| x.coefficient[response] != NONE);
            entries.map(move |(k, x)| (*k, x.coefficient[response] as usize, x.value[response]))
        };
        let mut positions = vec![0; level.units];
        order.iter().enumerate().for_each(|(position, &unit)| positions[unit as usize] = position);
        let unused = |coefficient| Cell { coefficient, value: 1.0, ..Cell::default() };
        let mut cells: Vec<Cell> = (0..term.units).map(unused).collect();
        let mut seen = vec![None; term.units];
        for (item, of_item) in items.iter().zip(level.by_item()) {
            let loading = item.loading(variable).map(|k| item.parameters().start + k);
            for response in of_item.filter(|&k| loading.is_some() || slice.coefficient[k] != NONE) {
                let (index, unit, value) = (
                    slice.coefficient[response] as usize,
                    level.unit[response] as usize,
                    slice.value[response],
                );
                let key = loading.map(|loading| (loading, groups[unit], value));
                let (known, first) = *seen.get_mut(index)?.get_or_insert((key, response));
                if known != key || value == 0.0 || !scaled_by(first).eq(scaled_by(response)) {
                    return None;
                }
                if first == response {
                    cells[index] = Cell {
                        coefficient: index,
                        position: positions[unit],
                        loading,
                        value: f64::from(value),
                        scaled_by: scaled_by(response).collect(),
                    };
                }
            }
        }
        Some(Self { variable, cells })
    }
}
