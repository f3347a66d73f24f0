//! The item parameters in the form that the rows read.

use crate::model::{Items, SHARED_CATEGORIES};

/// Stands for an infinite threshold; infinity itself would turn `0 * x` into NaN.
const UNBOUNDED: f32 = 1e6;

/// One category of one item: the response falls in it when a theta + noise is between the two ends.
#[derive(Debug, Clone, Copy)]
pub struct Cell {
    pub slope: f32,
    pub floor: f32,
    pub ceiling: f32,
}

/// An item as a shared row needs it: the ends by category, with the last entry for no response.
#[derive(Debug, Clone, Copy)]
pub struct SharedItem {
    pub slope: f32,
    pub floors: [f32; 8],
    pub ceilings: [f32; 8],
}

/// The item parameters in single precision, laid out for the rows.
#[derive(Debug, Clone, Default)]
pub struct ItemTable {
    pub(super) shared: Vec<SharedItem>,
    /// One per category of each item, then one for an empty lane.
    pub(super) cells: Vec<Cell>,
    /// The same cells as (slope, offset) of the argument of Phi; valid for binary items.
    pub(super) signed: Vec<[f32; 2]>,
}

impl ItemTable {
    /// `parameters` holds each item's discrimination and then its thresholds.
    pub fn fill(&mut self, items: &Items, parameters: &[f64]) {
        let empty = Cell { slope: 0.0, floor: -UNBOUNDED, ceiling: UNBOUNDED };
        self.shared.clear();
        self.cells.clear();
        self.signed.clear();
        for item in items.iter() {
            let own = &parameters[item.parameters()];
            let slope = own[0] as f32;
            let mut shared =
                SharedItem { slope, floors: [-UNBOUNDED; 8], ceilings: [UNBOUNDED; 8] };
            for category in 0..item.categories {
                let floor = if category == 0 { empty.floor } else { own[category] as f32 };
                let ceiling = own.get(category + 1).map_or(empty.ceiling, |&x| x as f32);
                self.cells.push(Cell { slope, floor, ceiling });
                self.signed.push(if category == 0 { [-slope, ceiling] } else { [slope, -floor] });
                if category < SHARED_CATEGORIES {
                    shared.floors[category] = floor;
                    shared.ceilings[category] = ceiling;
                }
            }
            self.shared.push(shared);
        }
        self.cells.push(empty);
        self.signed.push([0.0, 0.0]);
    }
}
