//! Each response's terms from the last pass over the items, which spare the next update of the
//! traits one evaluation of the link. They are used only where the traits and the item are the
//! same to the last bit, so they change no draw.

use crate::kernel::{Pack, RowTerms};
use crate::model::Level;

/// More rows would leave the processor's caches, and fetching one would cost as much as making it.
const MOST_ROWS: usize = 4096;

#[derive(Debug, Clone, Default)]
pub struct Kept {
    rows: Vec<RowTerms>,
    theta: Vec<Pack>,
    /// Empty if the rows hold nothing.
    parameters: Vec<f64>,
}

impl Kept {
    pub fn new(level: &Level) -> Self {
        let count = level.layout.row_count();
        let suits = count <= MOST_ROWS && level.terms.is_empty();
        Self { rows: vec![RowTerms::ZERO; if suits { count } else { 0 }], ..Self::default() }
    }

    /// Each block's rows; all are empty if none are kept.
    pub fn by_block<'a>(
        &'a mut self,
        level: &'a Level,
    ) -> impl Iterator<Item = &'a mut [RowTerms]> {
        let mut rest = &mut self.rows[..];
        level.layout.blocks.iter().map(move |block| {
            let count = level.layout.rows_in(block, block.packs.end - 1).end.min(rest.len());
            let (own, later) = std::mem::take(&mut rest).split_at_mut(count);
            rest = later;
            own
        })
    }

    /// Notes where every row is about to be evaluated.
    pub fn note(&mut self, theta: &[Pack], parameters: &[f64]) {
        if !self.rows.is_empty() {
            theta.clone_into(&mut self.theta);
            parameters.clone_into(&mut self.parameters);
        }
    }

    pub fn forget(&mut self) {
        self.parameters.clear();
    }

    /// By item, whether its rows must be evaluated again; empty if all must. The caller may then
    /// change the rows.
    pub fn stale(&mut self, level: &Level, theta: &[Pack], parameters: &[f64]) -> Vec<bool> {
        let kept = std::mem::take(&mut self.parameters);
        if kept.is_empty()
            || bytemuck::cast_slice::<_, u8>(theta) != bytemuck::cast_slice::<_, u8>(&self.theta)
        {
            return Vec::new();
        }
        level
            .items
            .iter()
            .map(|item| kept[item.parameters()] != parameters[item.parameters()])
            .collect()
    }
}
