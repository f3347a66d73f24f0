//! Each response's terms from the last pass over the items, which spare the next update of the
//! traits one evaluation of the link. They are used only where the traits and the item are the
//! same to the last bit, so they change no draw.

use crate::kernel::{Pack, RowBuffer, Rows};
use crate::model::{ByForm, Level};

/// More would leave the processor's caches, and fetching one would cost as much as making it.
const MOST_ROWS: ByForm<usize> = ByForm { plain: 16_384, other: 4096 };

#[derive(Debug, Clone, Default)]
pub struct Kept {
    rows: RowBuffer,
    theta: Vec<Pack>,
    /// Empty if the rows hold nothing.
    parameters: Vec<f64>,
}

impl Kept {
    pub fn new(level: &Level) -> Self {
        let (count, used) = (level.layout.row_count(), level.row_forms());
        let fits = |most: usize| count <= most && level.terms.is_empty();
        let forms = ByForm {
            plain: used.plain && fits(MOST_ROWS.plain),
            other: used.other && fits(MOST_ROWS.other),
        };
        Self { rows: RowBuffer::for_forms(forms, count), ..Self::default() }
    }

    /// Each block's rows, with no room for a form that is not kept.
    pub fn by_block<'a>(&'a mut self, level: &'a Level) -> impl Iterator<Item = Rows<'a>> {
        let mut rest = self.rows.rows();
        let blocks = level.layout.blocks.iter();
        blocks.map(move |block| rest.take(level.layout.rows_in(block, block.packs.end - 1).end))
    }

    /// Notes where every row is about to be evaluated.
    pub fn note(&mut self, theta: &[Pack], parameters: &[f64]) {
        let forms = self.rows.forms();
        if forms.plain || forms.other {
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
                let (forms, link) = (self.rows.forms(), level.items.kinds[item.kind].plain_link());
                let is_kept = if link.is_some() { forms.plain } else { forms.other };
                !is_kept || kept[item.parameters()] != parameters[item.parameters()]
            })
            .collect()
    }
}
