//! Finds the random terms that can undo a change of a group's trait exactly.

use super::{Items, LevelSpecification, TermSpecification, NONE};

/// Each response to an item of the trait has a coefficient of the term, which no other item and no
/// other group has.
#[derive(Debug)]
pub struct Absorption {
    pub variable: usize,
    /// One for each coefficient.
    pub cells: Vec<Cell>,
}

#[derive(Debug, Clone)]
pub struct Cell {
    pub coefficient: usize,
    /// Of one of its persons, in the layout.
    pub position: usize,
    /// Where its item's loading on the trait is among the items' parameters.
    pub loading: Option<usize>,
    /// What the coefficient is multiplied by.
    pub value: f64,
}

impl Cell {
    /// How far the coefficient falls when the trait rises by one, at these parameters of the items.
    pub fn fall(&self, parameters: &[f64]) -> f64 {
        self.loading.map_or(0.0, |at| parameters[at] / self.value)
    }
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
        let mut positions = vec![0; level.units];
        order.iter().enumerate().for_each(|(position, &unit)| positions[unit as usize] = position);
        let mut cells: Vec<Cell> = (0..term.units)
            .map(|coefficient| Cell { coefficient, position: 0, loading: None, value: 1.0 })
            .collect();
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
                if *seen.get_mut(index)?.get_or_insert(key) != key || value == 0.0 {
                    return None;
                }
                cells[index] = Cell {
                    coefficient: index,
                    position: positions[unit],
                    loading,
                    value: f64::from(value),
                };
            }
        }
        Some(Self { variable, cells })
    }
}
