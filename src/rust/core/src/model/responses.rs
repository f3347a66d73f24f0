//! The responses of a level, unit by unit.

use super::{Items, LevelSpecification};

/// The cells that each unit chose, in the order of the items. Units are in the input's order.
#[derive(Debug)]
pub struct Responses {
    starts: Vec<usize>,
    cells: Vec<u32>,
}

impl Responses {
    pub(super) fn new(level: &LevelSpecification, items: &Items) -> Self {
        let mut starts = vec![0; level.units + 1];
        for &unit in &level.unit {
            starts[unit as usize + 1] += 1;
        }
        for unit in 0..level.units {
            starts[unit + 1] += starts[unit];
        }
        let mut responses = Self { starts, cells: vec![0; level.unit.len()] };
        let mut next = responses.starts.clone();
        for (item, of_item) in items.iter().zip(level.by_item()) {
            for (&unit, &category) in
                level.unit[of_item.clone()].iter().zip(&level.category[of_item])
            {
                responses.cells[next[unit as usize]] =
                    item.cells().start as u32 + u32::from(category);
                next[unit as usize] += 1;
            }
        }
        responses
    }

    /// Where a unit's responses are, when all are listed unit after unit.
    pub fn range(&self, unit: u32) -> std::ops::Range<usize> {
        self.starts[unit as usize]..self.starts[unit as usize + 1]
    }

    pub fn of(&self, unit: u32) -> &[u32] {
        &self.cells[self.range(unit)]
    }

    pub fn units(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn count(&self) -> usize {
        self.cells.len()
    }
}
