//! Where the terms of rows are held between one pass and the next.

use super::evaluate::RowTerms;
use super::plain::PlainTerms;
use crate::model::{ByForm, Level};
use std::ops::Range;

/// Room for the same rows in both forms; each row uses its place in one of them.
#[derive(Debug, Clone, Default)]
pub struct RowBuffer {
    plain: Vec<PlainTerms>,
    other: Vec<RowTerms>,
}

impl RowBuffer {
    pub fn new(plain: usize, other: usize) -> Self {
        Self { plain: vec![PlainTerms::ZERO; plain], other: vec![RowTerms::ZERO; other] }
    }

    /// For any one pack of the level, with no offsets but those of its terms.
    pub fn for_pack(level: &Level) -> Self {
        Self::for_forms(level.row_forms(), level.layout.most_rows)
    }

    /// With room for this many rows in each of the `forms`.
    pub fn for_forms(forms: ByForm<bool>, rows: usize) -> Self {
        Self::new(usize::from(forms.plain) * rows, usize::from(forms.other) * rows)
    }

    /// The forms for which it has room.
    pub fn forms(&self) -> ByForm<bool> {
        ByForm { plain: !self.plain.is_empty(), other: !self.other.is_empty() }
    }

    #[inline(always)]
    pub fn rows(&mut self) -> Rows<'_> {
        Rows { plain: &mut self.plain, other: &mut self.other, ahead: Ahead::default() }
    }

    /// Its rows, which fetch what `other` would.
    #[inline(always)]
    pub fn rows_beside<'a>(&'a mut self, other: &Rows<'a>) -> Rows<'a> {
        Rows { ahead: other.ahead, ..self.rows() }
    }
}

/// Consecutive rows of a [`RowBuffer`]. A form that has no room there is empty.
pub struct Rows<'a> {
    pub(super) plain: &'a mut [PlainTerms],
    pub(super) other: &'a mut [RowTerms],
    pub(super) ahead: Ahead<'a>,
}

/// The rows that come next, to be fetched while the link runs on others.
#[derive(Clone, Copy, Default)]
pub(super) struct Ahead<'a> {
    pub plain: &'a [PlainTerms],
    pub other: &'a [RowTerms],
}

impl<'a> Rows<'a> {
    /// Removes the first rows, and returns them.
    pub fn take(&mut self, count: usize) -> Rows<'a> {
        fn split<'a, T>(rest: &mut &'a mut [T], count: usize) -> &'a mut [T] {
            let all = std::mem::take(rest);
            let first;
            (first, *rest) = all.split_at_mut(count.min(all.len()));
            first
        }
        Rows {
            plain: split(&mut self.plain, count),
            other: split(&mut self.other, count),
            ahead: Ahead::default(),
        }
    }

    /// Some of these rows, with `spare` for a form that has no room here.
    #[inline(always)]
    pub fn part<'b>(&'b mut self, rows: Range<usize>, spare: &'b mut RowBuffer) -> Rows<'b> {
        let plain = self.plain.split_at_mut(rows.end.min(self.plain.len()));
        let other = self.other.split_at_mut(rows.end.min(self.other.len()));
        Rows {
            plain: plain.0.get_mut(rows.clone()).unwrap_or(&mut spare.plain),
            other: other.0.get_mut(rows).unwrap_or(&mut spare.other),
            ahead: Ahead { plain: plain.1, other: other.1 },
        }
    }
}
