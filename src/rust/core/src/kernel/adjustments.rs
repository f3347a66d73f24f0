//! What terms do to each row: an offset on its linear predictor, and factors on its loadings.

use super::{Isa, Lanes, Pack, LANES};
use crate::model::{Indices, Level, RowIndex, RowValues};
use std::ops::Range;

#[derive(Debug, Clone, Default)]
pub struct Adjustments {
    /// By row; empty if the level has no terms.
    pub offsets: Vec<Pack>,
    /// By pack, then by each of [`Level::scaled`], then by row.
    pub factors: Vec<Pack>,
}

impl Adjustments {
    pub fn new(level: &Level) -> Self {
        let rows = if level.terms.is_empty() { 0 } else { level.layout.row_count() };
        Self {
            offsets: vec![[0.0; LANES]; rows],
            factors: vec![[1.0; LANES]; rows * level.scaled.len()],
        }
    }

    pub fn reset(&mut self) {
        self.offsets.fill([0.0; LANES]);
        self.factors.fill([1.0; LANES]);
    }

    /// Where a pack's factors are.
    #[inline(always)]
    pub fn of_pack(level: &Level, pack: usize) -> Range<usize> {
        let (rows, count) = (&level.layout.packs[pack].rows, level.scaled.len());
        rows.start * count..rows.end * count
    }
}

/// The amount at each lane's index. Neighbouring rows mostly share their indices, so the amounts are
/// fetched only when those change.
struct Gather<'a> {
    index: &'a Indices,
    amounts: &'a [f32],
    fetched: Option<RowIndex>,
    gathered: Pack,
}

impl Gather<'_> {
    #[inline(always)]
    fn fetch(&mut self, row: RowIndex) {
        match row {
            _ if self.fetched == Some(row) => {}
            RowIndex::Same(k) => self.gathered = [self.amounts[k as usize]; LANES],
            RowIndex::ByLane(lanes) => {
                let indices = &self.index.by_lane[lanes as usize];
                for (amount, &k) in self.gathered.iter_mut().zip(indices) {
                    *amount = self.amounts[k as usize];
                }
            }
        }
        self.fetched = Some(row);
    }
}

/// Adds each lane's value times the amount at its index, for the rows from `first` on.
#[inline(always)]
pub fn add_gathered(
    out: &mut [Pack],
    first: usize,
    (index, value): (&Indices, &RowValues),
    amounts: &[f32],
) {
    let mut gather = Gather { index, amounts, fetched: None, gathered: [0.0; LANES] };
    for ((out, &row), &entry) in out.iter_mut().zip(&index.rows[first..]).zip(&value.rows[first..])
    {
        gather.fetch(row);
        let value = value.packs[entry as usize];
        for lane in 0..LANES {
            out[lane] += value[lane] * gather.gathered[lane];
        }
    }
}

/// Multiplies by the exponential of what [`add_gathered`] would add.
#[inline(always)]
pub fn scale_gathered<S: Isa>(
    simd: S,
    (out, first): (&mut [Pack], usize),
    (index, value): (&Indices, &RowValues),
    amounts: &[f32],
) {
    let mut gather = Gather { index, amounts, fetched: None, gathered: [0.0; LANES] };
    for ((out, &row), &entry) in out.iter_mut().zip(&index.rows[first..]).zip(&value.rows[first..])
    {
        gather.fetch(row);
        let value = Lanes::load(simd, &value.packs[entry as usize]);
        *out = ((value * value.with(&gather.gathered)).exp() * value.with(out)).store();
    }
}
