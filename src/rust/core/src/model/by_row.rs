//! An index and a value for each lane of each row. Most rows repeat the one before, or have one
//! index in all lanes, and a pass that reads such rows in full waits for memory.

use super::Layout;
use crate::math::{Pack, LANES};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum RowIndex {
    Same(u32),
    /// An entry of [`Indices::by_lane`].
    ByLane(u32),
}

/// Neighbouring rows with equal indices have equal entries.
#[derive(Debug, Default)]
pub struct Indices {
    pub rows: Vec<RowIndex>,
    pub by_lane: Vec<[u32; LANES]>,
}

impl Indices {
    /// Each person's index in all of their rows, and `none` in the lanes past the last.
    pub fn of_persons(layout: &Layout, index: &[u32], none: u32) -> Self {
        let mut all = Self::default();
        for (pack, index) in layout.packs.iter().zip(index.chunks(LANES)) {
            let mut row = [none; LANES];
            row[..index.len()].copy_from_slice(index);
            all.push(&row, pack.rows.len());
        }
        all
    }

    pub fn push(&mut self, row: &[u32; LANES], times: usize) {
        let entry = if *row == [row[0]; LANES] {
            RowIndex::Same(row[0])
        } else {
            if self.by_lane.last() != Some(row) {
                self.by_lane.push(*row);
            }
            RowIndex::ByLane(self.by_lane.len() as u32 - 1)
        };
        self.rows.resize(self.rows.len() + times, entry);
    }
}

#[derive(Debug, Default)]
pub struct RowValues {
    /// Each row's entry of `packs`.
    pub rows: Vec<u32>,
    pub packs: Vec<Pack>,
}

impl RowValues {
    /// With an entry for each row.
    pub fn in_full(packs: Vec<Pack>) -> Self {
        Self { rows: (0..packs.len() as u32).collect(), packs }
    }

    /// A lane that is NaN has no response, and keeps the value of the row before.
    pub fn push(&mut self, row: &Pack) {
        let before = self.packs.last().unwrap_or(&[0.0; LANES]);
        let row = std::array::from_fn(|k| if row[k].is_nan() { before[k] } else { row[k] });
        if self.packs.last() != Some(&row) {
            self.packs.push(row);
        }
        self.rows.push(self.packs.len() as u32 - 1);
    }

    pub fn to_packs(&self) -> Vec<Pack> {
        self.rows.iter().map(|&entry| self.packs[entry as usize]).collect()
    }
}
