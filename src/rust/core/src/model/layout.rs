//! The observed responses as rows of one response per lane, for packs of neighbouring persons.
//!
//! In a shared row every lane has the same item, which makes it cheap; a lane without a response
//! idles. What is left goes into mixed rows, where each lane has its own item.

use super::{Items, PersonResponses};
use crate::kernel::LANES;
use std::ops::Range;

/// A shared row finds its thresholds in a table of eight entries, the last for an idle lane.
pub const SHARED_CATEGORIES: usize = 7;

/// The cost of a mixed row in shared rows.
const MIXED_COST: usize = 3;

/// Blocks are the units of parallel work and of single-precision sums.
const MAX_BLOCK_PACKS: usize = 2048 / LANES;
const MIN_BLOCK_ROWS: usize = 16_384 / LANES;
const ENOUGH_BLOCKS: usize = 64;

#[derive(Debug, Clone)]
pub struct SharedRow {
    /// Binary: 1 right, -1 wrong, 0 idle. Graded: the category, or `SHARED_CATEGORIES` if idle.
    pub codes: [i8; LANES],
    item: u32,
    first_slot: u32,
    categories: u32,
}

impl SharedRow {
    pub fn item(&self) -> usize {
        self.item as usize
    }

    pub fn first_slot(&self) -> usize {
        self.first_slot as usize
    }

    pub fn categories(&self) -> usize {
        self.categories as usize
    }
}

/// Each lane's cell; an idle lane has the one past the last.
pub type MixedRow = [u32; LANES];

#[derive(Debug, Default)]
pub struct PackRows {
    pub shared_binary: Vec<SharedRow>,
    pub shared_graded: Vec<SharedRow>,
    pub mixed_binary: Vec<MixedRow>,
    pub mixed_graded: Vec<MixedRow>,
}

impl PackRows {
    pub fn count(&self) -> usize {
        self.shared_binary.len()
            + self.shared_graded.len()
            + self.mixed_binary.len()
            + self.mixed_graded.len()
    }
}

#[derive(Debug)]
pub struct Block {
    pub packs: Range<usize>,
    /// The items that anyone in the block answered.
    pub items: Vec<u32>,
}

#[derive(Debug)]
pub struct Layout {
    pub packs: Vec<PackRows>,
    /// Every block but the last has `block_packs` packs.
    pub blocks: Vec<Block>,
    pub block_packs: usize,
    pub most_rows: usize,
    /// The idle lanes of shared binary rows, each of which adds log(1/2) to its item's sums.
    pub idle_binary_lanes: usize,
}

impl Layout {
    pub(super) fn new(items: &Items, responses: &PersonResponses, order: &[u32]) -> Self {
        let mut packer =
            Packer { items, takers: vec![0; items.count()], row_of: vec![None; items.count()] };
        let packs: Vec<PackRows> = order
            .chunks(LANES)
            .map(|persons| {
                packer.pack(&persons.iter().map(|&person| responses.of(person)).collect::<Vec<_>>())
            })
            .collect();
        let rows: usize = packs.iter().map(PackRows::count).sum();
        let wanted_blocks = (rows / MIN_BLOCK_ROWS).clamp(1, ENOUGH_BLOCKS);
        let block_packs = ((packs.len() + wanted_blocks - 1) / wanted_blocks).min(MAX_BLOCK_PACKS);
        let blocks = order
            .chunks(block_packs * LANES)
            .enumerate()
            .map(|(block, persons)| {
                let mut present = vec![false; items.count()];
                for &cell in persons.iter().flat_map(|&person| responses.of(person)) {
                    present[items.of_cell(cell)] = true;
                }
                Block {
                    packs: block * block_packs..packs.len().min((block + 1) * block_packs),
                    items: (0..items.count() as u32)
                        .filter(|&item| present[item as usize])
                        .collect(),
                }
            })
            .collect();
        let binary_codes =
            packs.iter().flat_map(|pack| &pack.shared_binary).flat_map(|row| row.codes);
        Self {
            idle_binary_lanes: binary_codes.filter(|&code| code == 0).count(),
            most_rows: packs.iter().map(PackRows::count).max().unwrap_or(0),
            packs,
            blocks,
            block_packs,
        }
    }
}

/// Work space by item, all zero or `None` between packs, so that a pack costs only its responses.
struct Packer<'a> {
    items: &'a Items,
    takers: Vec<usize>,
    row_of: Vec<Option<usize>>,
}

impl Packer<'_> {
    fn pack(&mut self, lanes: &[&[u32]]) -> PackRows {
        let mut present = Vec::new();
        for &cell in lanes.iter().copied().flatten() {
            let item = self.items.of_cell(cell);
            if self.takers[item] == 0 {
                present.push(item);
            }
            self.takers[item] += 1;
        }
        present.sort_unstable();
        let quorum = self.cheapest_quorum(lanes, &present);
        let mut rows = PackRows::default();
        for &index in &present {
            if self.is_shared(index, quorum) {
                let item = self.items.get(index);
                let (list, idle) = if item.is_binary() {
                    (&mut rows.shared_binary, 0)
                } else {
                    (&mut rows.shared_graded, SHARED_CATEGORIES as i8)
                };
                self.row_of[index] = Some(list.len());
                list.push(SharedRow {
                    codes: [idle; LANES],
                    item: index as u32,
                    first_slot: item.slots().start as u32,
                    categories: item.categories as u32,
                });
            }
        }
        for (lane, cells) in lanes.iter().enumerate() {
            self.place(lane, cells, &mut rows);
        }
        for index in present {
            (self.takers[index], self.row_of[index]) = (0, None);
        }
        rows
    }

    fn is_shared(&self, item: usize, quorum: usize) -> bool {
        self.takers[item] >= quorum && self.items.get(item).categories <= SHARED_CATEGORIES
    }

    /// The number of takers from which an item gets a shared row.
    fn cheapest_quorum(&self, lanes: &[&[u32]], present: &[usize]) -> usize {
        if present.iter().all(|&item| self.takers[item] == lanes.len()) {
            return 1;
        }
        let cost = |&quorum: &usize| {
            let shared = present.iter().filter(|&&item| self.is_shared(item, quorum)).count();
            let left = |cells: &&[u32]| {
                cells
                    .iter()
                    .filter(|&&cell| !self.is_shared(self.items.of_cell(cell), quorum))
                    .count()
            };
            shared + MIXED_COST * lanes.iter().map(left).max().unwrap_or(0)
        };
        [1, LANES / MIXED_COST, LANES * 3 / 4].into_iter().min_by_key(cost).unwrap_or(1)
    }

    fn place(&self, lane: usize, cells: &[u32], rows: &mut PackRows) {
        let (mut binary_used, mut graded_used) = (0, 0);
        for &cell in cells {
            let item = self.items.get(self.items.of_cell(cell));
            let category = cell as usize - item.parameters().start;
            let (mixed, used) = match (self.row_of[item.index], item.is_binary()) {
                (Some(row), true) => {
                    rows.shared_binary[row].codes[lane] = 2 * category as i8 - 1;
                    continue;
                }
                (Some(row), false) => {
                    rows.shared_graded[row].codes[lane] = category as i8;
                    continue;
                }
                (None, true) => (&mut rows.mixed_binary, &mut binary_used),
                (None, false) => (&mut rows.mixed_graded, &mut graded_used),
            };
            if *used == mixed.len() {
                mixed.push([self.items.parameter_count() as u32; LANES]);
            }
            mixed[*used][lane] = cell;
            *used += 1;
        }
    }
}
