//! Each response's terms from the last pass over the items, which spare the next update of the
//! traits one evaluation of the link. They are used only where the traits and the item are the
//! same to the last bit, so they change no draw.

use crate::kernel::{Pack, RowBuffer, Rows};
use crate::model::Level;

/// Of plain rows and of the others. More would leave the processor's caches, and fetching one would
/// cost as much as making it.
const MOST_ROWS: [usize; 2] = [16_384, 4096];

#[derive(Debug, Clone, Default)]
pub struct Kept {
    rows: RowBuffer,
    /// Whether plain rows are kept, and the others.
    forms: [bool; 2],
    theta: Vec<Pack>,
    /// Empty if the rows hold nothing.
    parameters: Vec<f64>,
}

impl Kept {
    pub fn new(level: &Level) -> Self {
        let (count, used) = (level.layout.row_count(), level.row_forms());
        let forms = [0, 1].map(|k| used[k] && count <= MOST_ROWS[k] && level.terms.is_empty());
        let [plain, other] = forms.map(|kept| usize::from(kept) * count);
        Self { rows: RowBuffer::new(plain, other), forms, ..Self::default() }
    }

    /// Each block's rows, with no room for a form that is not kept.
    pub fn by_block<'a>(&'a mut self, level: &'a Level) -> impl Iterator<Item = Rows<'a>> {
        let mut rest = self.rows.rows();
        let blocks = level.layout.blocks.iter();
        blocks.map(move |block| rest.take(level.layout.rows_in(block, block.packs.end - 1).end))
    }

    /// Notes where every row is about to be evaluated.
    pub fn note(&mut self, theta: &[Pack], parameters: &[f64]) {
        if self.forms.contains(&true) {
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
            .map(|item| {
                let form = usize::from(level.items.kinds[item.kind].plain_link().is_none());
                !self.forms[form] || kept[item.parameters()] != parameters[item.parameters()]
            })
            .collect()
    }
}
