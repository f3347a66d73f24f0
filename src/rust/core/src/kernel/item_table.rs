//! The item parameters in the form that the rows read.

use super::logit::log_width_factor;
use super::polynomials::Polynomials;
use crate::family::{Family, Kernel, Link};
use crate::model::{Items, SHARED_CATEGORIES};
use std::ops::Range;

/// Stands for an infinite threshold; infinity itself would turn `0 * x` into NaN.
const UNBOUNDED: f32 = 1e6;

/// An item as a shared row needs it.
#[derive(Debug, Clone, Copy)]
pub struct SharedItem {
    /// Its first loading.
    pub slope: f32,
    /// The square of that loading, and its product with the first threshold.
    pub slope_products: [f32; 2],
    /// Its chance of a guess or its error SD.
    pub extra: f32,
    /// The ends of each category, with the last entry for no response.
    pub floors: [f32; 8],
    pub ceilings: [f32; 8],
    pub first_cell: u32,
    /// Its first [`ScalarCell`], if it has any.
    pub first_scalar: u32,
    pub first_sum: u32,
    pub categories: u32,
}

/// One category of an item whose distribution may be called for single lanes.
#[derive(Debug, Clone)]
pub struct ScalarCell {
    pub family: Family,
    pub category: usize,
    /// Where the item's parameters after its loadings are, and where the sums for those start.
    pub parameters: Range<usize>,
    pub first_sum: usize,
}

/// The item parameters in single precision, laid out for the rows.
#[derive(Debug, Clone, Default)]
pub struct ItemTable {
    pub(super) shared: Vec<SharedItem>,
    /// For each cell and then for the idle lanes: the first loading, a binary item's threshold,
    /// and what [`super::evaluate::RowTerms::given`] holds.
    pub(super) cells: Vec<[f32; 4]>,
    /// If there are graded logistic items: [`log_width_factor`] by cell, and by item as shared rows
    /// look it up.
    pub(super) cell_widths: Vec<[f32; 2]>,
    pub(super) shared_widths: Vec<[[f32; 8]; 2]>,
    /// The further loadings, each by cell.
    pub(super) further: Vec<Vec<f32>>,
    pub(super) scalar_cells: Vec<ScalarCell>,
    pub(super) polynomials: Polynomials,
    /// In double precision, for the scalar cells.
    pub(super) parameters: Vec<f64>,
}

impl ItemTable {
    pub fn fill(&mut self, items: &Items, parameters: &[f64]) {
        self.shared.clear();
        self.cells.clear();
        self.scalar_cells.clear();
        parameters.clone_into(&mut self.parameters);
        self.further.resize(items.most_loadings() - 1, vec![0.0; items.cell_count() + 2]);
        for item in items.iter() {
            let item_values = &parameters[item.parameters()];
            let thresholds = &item_values[item.thresholds()];
            let mut shared = SharedItem {
                slope: item_values[0] as f32,
                slope_products: [item_values[0], thresholds[0]]
                    .map(|x| (item_values[0] * x) as f32),
                extra: item_values[item_values.len() - 1] as f32,
                floors: [-UNBOUNDED; 8],
                ceilings: [UNBOUNDED; 8],
                first_cell: item.cells().start as u32,
                first_scalar: self.scalar_cells.len() as u32,
                first_sum: item.sums().start as u32,
                categories: item.categories as u32,
            };
            for category in 0..item.categories {
                let floor = category.checked_sub(1).map_or(-UNBOUNDED, |k| thresholds[k] as f32);
                let ceiling = thresholds.get(category).map_or(UNBOUNDED, |&x| x as f32);
                self.cells.push(if item.family.kernel.is_binary() {
                    [shared.slope, thresholds[0] as f32, 2.0 * category as f32 - 1.0, shared.extra]
                } else if matches!(item.family.kernel, Kernel::Scalar | Kernel::PartialCredit) {
                    self.scalar_cells.push(ScalarCell {
                        family: item.family,
                        category,
                        parameters: item.parameters().start + item.traits.len()
                            ..item.parameters().end,
                        first_sum: item.sums().start + 1 + item.traits.len(),
                    });
                    [shared.slope, 0.0, (self.scalar_cells.len() - 1) as f32, 0.0]
                } else {
                    [shared.slope, 0.0, floor, ceiling]
                });
                if category < SHARED_CATEGORIES {
                    (shared.floors[category], shared.ceilings[category]) = (floor, ceiling);
                }
            }
            for (by_cell, &loading) in
                self.further.iter_mut().zip(&item_values[1..item.traits.len()])
            {
                by_cell[item.cells()].fill(loading as f32);
            }
            self.shared.push(shared);
            if item.family.kernel == Kernel::PartialCredit {
                let cells = shared.first_scalar as usize..self.scalar_cells.len();
                self.polynomials.set(cells, thresholds);
            }
            if item.family.kernel == Kernel::Graded(Link::Logit) {
                self.cell_widths.resize(items.cell_count() + 2, [0.0; 2]);
                self.shared_widths.resize(items.count(), [[0.0; 8]; 2]);
                for (category, ends) in (1..).zip(thresholds.windows(2)) {
                    let parts = log_width_factor(ends[1] - ends[0]);
                    self.cell_widths[item.cells().start + category] = parts;
                    if category < SHARED_CATEGORIES {
                        let [logs, slopes] = &mut self.shared_widths[item.index];
                        [logs[category], slopes[category]] = parts;
                    }
                }
            }
        }
        self.cells.extend([[0.0, 0.0, -UNBOUNDED, UNBOUNDED], [0.0; 4]]);
    }
}
