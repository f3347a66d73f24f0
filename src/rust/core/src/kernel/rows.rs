//! The rows of one pack: their loadings, and their terms at given traits.

use super::family::{self, Terms};
use super::{Isa, ItemTable, Lanes, Pack, LANES};
use crate::model::{Family, Kind, Layout, Level, Segment, SharedRow};

/// How a segment's rows are evaluated. The commonest shapes get loops of their own, in which
/// these fields are constants; see [`specialised`].
#[derive(Clone, Copy)]
pub struct Shape {
    pub family: Family,
    pub mixed: bool,
    /// One loading, and no offsets.
    pub plain: bool,
}

/// Evaluates `$body` with `$name` bound to the shape, as a constant if it is a common one.
macro_rules! specialised {
    ($shape:expr, |$name:ident| $body:expr) => {{
        use crate::kernel::rows::Shape;
        use crate::model::{Family::*, Link::*};
        match $shape {
            Shape { family: Binary(Probit), mixed: false, plain: true } => {
                let $name = Shape { family: Binary(Probit), mixed: false, plain: true };
                $body
            }
            Shape { family: Graded(Probit), mixed: false, plain: true } => {
                let $name = Shape { family: Graded(Probit), mixed: false, plain: true };
                $body
            }
            Shape { family: Binary(Logit), mixed: false, plain } => {
                let $name = Shape { family: Binary(Logit), mixed: false, plain };
                $body
            }
            $name => $body,
        }
    }};
}
pub(super) use specialised;

/// The responses of one pack under one set of item parameters.
#[derive(Clone, Copy)]
pub struct PackLikelihood<'a> {
    pub(super) table: &'a ItemTable,
    pub(super) layout: &'a Layout,
    pub(super) kinds: &'a [Kind],
    pub(super) segments: &'a [Segment],
    /// What terms add to each of the pack's rows; empty if nothing.
    pub offsets: &'a [Pack],
}

impl<'a> PackLikelihood<'a> {
    /// `offsets` has every row of the level, or none.
    #[inline(always)]
    pub fn new(level: &'a Level, table: &'a ItemTable, offsets: &'a [Pack], pack: usize) -> Self {
        let (layout, pack) = (&level.layout, &level.layout.packs[pack]);
        Self {
            table,
            layout,
            kinds: &level.items.kinds,
            segments: &layout.segments[pack.segments.clone()],
            offsets: offsets.get(pack.rows.clone()).unwrap_or(&[]),
        }
    }

    #[inline(always)]
    pub(super) fn shape(&self, segment: &Segment) -> Shape {
        let kind = &self.kinds[segment.kind];
        let plain = kind.traits.len() == 1 && self.offsets.is_empty();
        Shape { family: kind.family, mixed: segment.mixed, plain }
    }

    /// Each lane's loading at a position among the loadings of its item.
    #[inline(always)]
    pub(super) fn loading(&self, mixed: bool, row: usize, position: usize) -> Pack {
        let table = self.table;
        if !mixed {
            let item = &table.shared[self.layout.shared[row].item as usize];
            return [if position == 0 {
                item.slope
            } else {
                table.further[position - 1][item.first_cell as usize]
            }; LANES];
        }
        let mut loading = [0.0; LANES];
        for (loading, &cell) in loading.iter_mut().zip(&self.layout.mixed[row]) {
            *loading = if position == 0 {
                table.cells[cell as usize][0]
            } else {
                table.further[position - 1][cell as usize]
            };
        }
        loading
    }

    /// Calls `visit` with each row's place in the pack, its traits, and each of those with its
    /// loadings, which are zero in an idle lane.
    pub fn for_each_loading(&self, mut visit: impl FnMut(usize, &[usize], usize, &Pack)) {
        let rows = self
            .segments
            .iter()
            .flat_map(|segment| segment.rows.clone().map(move |row| (segment, row)));
        for (place, (segment, row)) in rows.enumerate() {
            let Kind { family, traits } = &self.kinds[segment.kind];
            for (position, &index) in traits.iter().enumerate() {
                let mut loading = self.loading(segment.mixed, row, position);
                if !segment.mixed {
                    for (loading, code) in loading.iter_mut().zip(self.layout.shared[row].codes) {
                        *loading = if code == SharedRow::idle(*family) { 0.0 } else { *loading };
                    }
                }
                visit(place, traits, index, &loading);
            }
        }
    }

    /// A row's terms and its first loading. `lead` is the trait of that loading.
    #[inline(always)]
    pub(super) fn evaluate<S: Isa>(
        &self,
        at: Row,
        lead: Lanes<S>,
        theta: &[Pack],
    ) -> (Terms<S>, Lanes<S>) {
        let Row { shape, row, .. } = at;
        let mut ends = [lead; 3];
        let mut sd = 1.0;
        let slope = if shape.mixed {
            let mut gathered = [[0.0; LANES]; 4];
            for (lane, &cell) in self.layout.mixed[row].iter().enumerate() {
                let cell = self.table.cells[cell as usize];
                for (column, value) in gathered.iter_mut().zip(cell) {
                    column[lane] = value;
                }
            }
            ends = [lead.with(&gathered[1]), lead.with(&gathered[2]), lead.with(&gathered[3])];
            lead.with(&gathered[0])
        } else {
            let row = &self.layout.shared[row];
            let (item, codes) = (&self.table.shared[row.item as usize], lead.with_bits(&row.codes));
            match shape.family {
                Family::Graded(_) => {
                    (ends[0], ends[1]) = (codes.lookup(&item.floors), codes.lookup(&item.ceilings))
                }
                Family::Normal => {
                    let [value, weight] = &self.layout.measurements[row.measurements as usize];
                    (ends, sd) = (
                        [lead.fill(item.floors[1]), lead.with(value), lead.with(weight)],
                        item.extra,
                    );
                }
                _ => {
                    ends = [lead.fill(item.floors[1]), codes.bits_to_float(), lead.fill(item.extra)]
                }
            }
            lead.fill(item.slope)
        };
        let graded = matches!(shape.family, Family::Graded(_));
        let mut eta = if graded { slope * lead } else { slope.mul_add(lead, ends[0] ^ -0.0) };
        if !shape.plain {
            for (position, &index) in at.traits.iter().enumerate().skip(1) {
                let loading = lead.with(&self.loading(shape.mixed, row, position));
                eta = loading.mul_add(lead.with(&theta[index]), eta);
            }
            if let Some(offset) = self.offsets.get(at.place) {
                eta += lead.with(offset);
            }
        }
        let terms = match shape.family {
            Family::Binary(link) => family::binary(link, eta, ends[1]),
            Family::Guessing(link) => family::guessing(link, eta, ends[1], ends[2]),
            Family::Graded(link) => family::graded(link, eta, ends[0], ends[1]),
            Family::Normal => family::normal(ends[1] - eta, ends[2], sd),
        };
        (terms, slope)
    }
}

/// One row of a segment.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub shape: Shape,
    pub traits: &'a [usize],
    /// Among the layout's shared or mixed rows.
    pub row: usize,
    /// Among the pack's rows.
    pub place: usize,
}
