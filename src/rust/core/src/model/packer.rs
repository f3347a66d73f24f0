//! Arranges a level's responses into shared and mixed rows, a pack at a time.

use super::layout::{Layout, PackRows, Segment, SharedRow, SHARED_CATEGORIES};
use super::{Items, LevelSpecification, Responses};
use crate::family::Kernel;
use crate::math::LANES;
use std::collections::BTreeMap;

/// The cost of a mixed row in shared rows.
const MIXED_COST: usize = 3;

impl Layout {
    /// Also returns the place of each of the level's responses: its row times `LANES` plus its lane.
    pub(super) fn new(
        level: &LevelSpecification,
        items: &Items,
        responses: &Responses,
        order: &[u32],
    ) -> (Self, Vec<usize>) {
        let (mut layout, mut packer) = (Self::default(), Packer::new(items));
        let needs_places = level.by_response
            || !level.terms.is_empty()
            || items.kinds.iter().any(|kind| kind.kernel == Kernel::Normal);
        let mut by_unit = vec![0; if needs_places { responses.count() } else { 0 }];
        for units in order.chunks(LANES) {
            let lanes: Vec<_> = units.iter().map(|&unit| responses.of(unit)).collect();
            packer.pack(&lanes, &mut layout, |lane, response, row| {
                if needs_places {
                    by_unit[responses.range(units[lane]).start + response] = row * LANES + lane;
                }
            });
        }
        layout.divide(items, responses, order);
        let mut next: Vec<usize> =
            (0..level.units as u32).map(|u| responses.range(u).start).collect();
        let places = level.unit.iter().take(by_unit.len()).map(|&unit| {
            next[unit as usize] += 1;
            by_unit[next[unit as usize] - 1]
        });
        let places: Vec<usize> = places.collect();
        layout.place_measurements(level, items, &places);
        (layout, places)
    }
}

/// Work space by item, all zero or `None` between packs, so that a pack costs only its responses.
struct Packer<'a> {
    items: &'a Items,
    takers: Vec<usize>,
    /// The item's shared row, counted from the pack's first.
    row_of: Vec<Option<usize>>,
}

impl<'a> Packer<'a> {
    fn new(items: &'a Items) -> Self {
        Self { items, takers: vec![0; items.count()], row_of: vec![None; items.count()] }
    }

    /// Appends a pack to the layout, and tells `placed` each response's lane, its position among
    /// that lane's cells, and its row.
    fn pack(
        &mut self,
        lanes: &[&[u32]],
        layout: &mut Layout,
        mut placed: impl FnMut(usize, usize, usize),
    ) {
        let items = self.items;
        let mut present = Vec::new();
        for &cell in lanes.iter().copied().flatten() {
            let item = items.of_cell(cell);
            if self.takers[item] == 0 {
                present.push(item);
            }
            self.takers[item] += 1;
        }
        present.sort_unstable_by_key(|&item| (items.get(item).kind, item));
        let (first_row, first_shared, first_segment) =
            (layout.row_count(), layout.shared.len(), layout.segments.len());
        self.open_shared_rows(lanes, &present, layout);

        // By kind: each mixed response's lane, position, depth in its lane, and cell.
        let mut left: BTreeMap<usize, Vec<(usize, usize, usize, u32)>> = BTreeMap::new();
        for (lane, cells) in lanes.iter().enumerate() {
            for (position, &cell) in cells.iter().enumerate() {
                let item = items.get(items.of_cell(cell));
                if let Some(row) = self.row_of[item.index] {
                    let category = (cell as usize - item.cells().start) as i8;
                    layout.shared[first_shared + row].codes[lane] =
                        if item.family.kernel.is_binary() { 2 * category - 1 } else { category };
                    placed(lane, position, first_row + row);
                } else {
                    let list = left.entry(item.kind).or_default();
                    let depth =
                        list.last().filter(|last| last.0 == lane).map_or(0, |last| last.2 + 1);
                    list.push((lane, position, depth, cell));
                }
            }
        }
        let mut next_row = first_row + layout.shared.len() - first_shared;
        for (kind, list) in left {
            let start = layout.mixed.len();
            let rows = start..start + 1 + list.iter().map(|entry| entry.2).max().unwrap_or(0);
            let idle = items.cell_count() + usize::from(items.kinds[kind].kernel.is_binary());
            layout.mixed.resize(rows.end, [idle as u32; LANES]);
            for (lane, position, depth, cell) in list {
                layout.mixed[start + depth][lane] = cell;
                placed(lane, position, next_row + depth);
            }
            next_row += rows.len();
            layout.segments.push(Segment { kind, mixed: true, rows });
        }
        let segments = first_segment..layout.segments.len();
        layout.packs.push(PackRows { segments, rows: first_row..next_row });
        for index in present {
            (self.takers[index], self.row_of[index]) = (0, None);
        }
    }

    fn open_shared_rows(&mut self, lanes: &[&[u32]], present: &[usize], layout: &mut Layout) {
        let (quorum, first) = (self.cheapest_quorum(lanes, present), layout.shared.len());
        for &index in present {
            if !self.is_shared(index, quorum) {
                continue;
            }
            let (item, row) = (self.items.get(index), layout.shared.len());
            let idle = SharedRow::idle(item.family.kernel);
            layout.shared.push(SharedRow {
                codes: [idle; LANES],
                item: index as u32,
                measurements: 0,
            });
            self.row_of[index] = Some(row - first);
            match layout.segments.last_mut() {
                Some(last) if row > first && last.kind == item.kind => last.rows.end += 1,
                _ => layout.segments.push(Segment {
                    kind: item.kind,
                    mixed: false,
                    rows: row..row + 1,
                }),
            }
        }
    }

    fn is_shared(&self, index: usize, quorum: usize) -> bool {
        let item = self.items.get(index);
        match item.family.kernel {
            Kernel::Normal => true,
            Kernel::Scalar => false,
            Kernel::PartialCredit => {
                self.takers[index] >= quorum && i8::try_from(item.categories).is_ok()
            }
            _ => self.takers[index] >= quorum && item.categories <= SHARED_CATEGORIES,
        }
    }

    /// The number of takers from which an item gets a shared row.
    fn cheapest_quorum(&self, lanes: &[&[u32]], present: &[usize]) -> usize {
        if present.iter().all(|&item| self.takers[item] == lanes.len()) {
            return 1;
        }
        let cost = |&quorum: &usize| {
            let shared = present.iter().filter(|&&item| self.is_shared(item, quorum)).count();
            let is_left = |&&cell: &&u32| !self.is_shared(self.items.of_cell(cell), quorum);
            let left = lanes.iter().map(|cells| cells.iter().filter(is_left).count());
            shared + MIXED_COST * left.max().unwrap_or(0)
        };
        [1, LANES / MIXED_COST, LANES * 3 / 4].into_iter().min_by_key(cost).unwrap_or(1)
    }
}
