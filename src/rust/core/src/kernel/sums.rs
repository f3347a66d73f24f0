//! Each item's log-likelihood and gradient, summed over the packs of one block.

use super::item_table::SharedItem;
use super::{Isa, ItemTable, Lanes, Pack, LANES};
use crate::family::Kernel;
use crate::model::{Items, MixedRow, SharedRow, SHARED_CATEGORIES};

/// Running totals for one block. A block is short enough for single precision; the blocks are
/// added in double precision.
pub struct ItemSums {
    /// From shared rows, by [`crate::model::Item::sums`]: the log-likelihood and its gradient,
    /// with the sign of the thresholds' entries reversed.
    totals: Vec<[f32; 8]>,
    /// From mixed rows, by cell: `log_p`, the derivative in the first loading, `up` and `down`.
    cells: Vec<[f64; 4]>,
    /// From mixed rows: the derivative in each further loading, by cell.
    further: Vec<Vec<f64>>,
    /// From single lanes, in the order of `totals`: the gradient in what follows the loadings.
    scalar: Vec<f64>,
}

impl ItemSums {
    pub fn new(items: &Items) -> Self {
        let cells = items.cell_count() + 2;
        Self {
            totals: vec![[0.0; 8]; items.sum_count()],
            cells: vec![[0.0; 4]; cells],
            further: vec![vec![0.0; cells]; items.most_loadings() - 1],
            scalar: vec![0.0; items.sum_count()],
        }
    }

    #[inline(always)]
    pub(super) fn target<'a>(&'a mut self, table: &'a ItemTable) -> Target<'a> {
        Target {
            totals: &mut self.totals,
            cells: &mut self.cells,
            further: &mut self.further,
            items: &table.shared,
            scalar: &mut self.scalar,
        }
    }

    #[inline(always)]
    pub(super) fn shared_totals(&mut self) -> &mut [[f32; 8]] {
        &mut self.totals
    }

    /// Moves the totals of the items `present` into `out`, one item after another: its
    /// log-likelihood and the gradient in its parameters. The totals are zero afterwards.
    #[inline(always)]
    pub fn drain(&mut self, items: &Items, present: &[u32], out: &mut Vec<f64>) {
        out.clear();
        for &index in present {
            let (item, start) = (items.get(index as usize), out.len());
            for total in &mut self.totals[item.sums()] {
                let [a, b, c, d, e, f, g, h] = std::mem::take(total);
                out.push(f64::from((a + e) + (c + g)) + f64::from((b + f) + (d + h)));
            }
            let (head, tail) = out[start..].split_at_mut(1 + item.traits.len());
            for (category, cell) in item.cells().enumerate() {
                let [log_p, in_slope, up, down] = std::mem::take(&mut self.cells[cell]);
                head[0] += log_p;
                head[1] += in_slope;
                for (sum, further) in head[2..].iter_mut().zip(&mut self.further) {
                    *sum += std::mem::take(&mut further[cell]);
                }
                match item.family.kernel {
                    Kernel::Graded(_) => {
                        tail[category.saturating_sub(1)] += if category > 0 { up } else { 0.0 };
                        tail[category.min(item.categories - 2)] -=
                            if category + 1 < item.categories { down } else { 0.0 };
                    }
                    Kernel::Scalar | Kernel::PartialCredit => {}
                    kernel => {
                        tail[0] += up;
                        tail[tail.len() - 1] += if kernel.has_extra() { down } else { 0.0 };
                    }
                }
            }
            for sum in &mut tail[..item.categories - 1] {
                *sum = -*sum;
            }
            if matches!(item.family.kernel, Kernel::Scalar | Kernel::PartialCredit) {
                let scalar = &mut self.scalar[item.sums()][1 + item.traits.len()..];
                tail.iter_mut()
                    .zip(scalar)
                    .for_each(|(sum, scalar)| *sum += std::mem::take(scalar));
            }
        }
    }
}

/// The sums as slices, which a loop can keep in registers.
pub(super) struct Target<'a> {
    totals: &'a mut [[f32; 8]],
    cells: &'a mut [[f64; 4]],
    further: &'a mut [Vec<f64>],
    items: &'a [SharedItem],
    pub scalar: &'a mut [f64],
}

/// Each adds a row from its [`super::evaluate::RowTerms`]. `further` are the positions in `theta` of the
/// traits after `lead`.
impl Target<'_> {
    /// The totals for a shared row's thresholds, if its item has so many `further` traits.
    #[inline(always)]
    pub fn after_loadings(&mut self, row: &SharedRow, further: usize) -> &mut [[f32; 8]] {
        &mut self.totals[self.items[row.item as usize].first_sum as usize + 2 + further..]
    }

    #[inline(always)]
    pub fn add_shared<S: Isa>(
        &mut self,
        row: &SharedRow,
        kernel: Kernel,
        [log_p, up, down]: [Lanes<S>; 3],
        lead: Lanes<S>,
        (theta, further): (&[Pack], &[usize]),
    ) {
        let first = if matches!(kernel, Kernel::Graded(_)) { up - down } else { up };
        let item = &self.items[row.item as usize];
        let (head, tail) = self.totals[item.first_sum as usize..].split_at_mut(2 + further.len());
        log_p.add_into(&mut head[0]);
        first.add_product_into(lead, &mut head[1]);
        for (total, &index) in head[2..].iter_mut().zip(further) {
            first.add_product_into(lead.with(&theta[index]), total);
        }
        match kernel {
            Kernel::Graded(_) => {
                add_thresholds(row, up, down, &mut tail[..item.categories as usize - 1])
            }
            // These add their own.
            Kernel::Scalar | Kernel::PartialCredit => {}
            Kernel::Binary(_) => up.add_into(&mut tail[0]),
            Kernel::Guessing(_) | Kernel::Normal => {
                up.add_into(&mut tail[0]);
                down.add_into(&mut tail[1]);
            }
        }
    }

    #[inline(always)]
    pub fn add_mixed<S: Isa>(
        &mut self,
        cells: &MixedRow,
        kernel: Kernel,
        [log_p, up, down]: [Lanes<S>; 3],
        lead: Lanes<S>,
        (theta, further): (&[Pack], &[usize]),
    ) {
        let first = if matches!(kernel, Kernel::Graded(_)) { up - down } else { up };
        scatter(
            cells,
            [log_p.store(), (first * lead).store(), up.store(), down.store()],
            self.cells,
        );
        for (sums, &index) in self.further.iter_mut().zip(further) {
            for (&cell, value) in cells.iter().zip((first * lead.with(&theta[index])).store()) {
                sums[cell as usize] += f64::from(value);
            }
        }
    }
}

/// Adds each lane's four terms to the sums at its index.
#[inline(always)]
fn scatter(index: &[u32; LANES], terms: [Pack; 4], sums: &mut [[f64; 4]]) {
    let mut by_lane = [[0.0_f32; 4]; LANES];
    for (lane, values) in by_lane.iter_mut().enumerate() {
        *values = [terms[0][lane], terms[1][lane], terms[2][lane], terms[3][lane]];
    }
    for (&at, values) in index.iter().zip(&by_lane) {
        for (sum, &value) in sums[at as usize].iter_mut().zip(values) {
            *sum += f64::from(value);
        }
    }
}

#[inline(always)]
fn add_thresholds<S: Isa>(row: &SharedRow, up: Lanes<S>, down: Lanes<S>, totals: &mut [[f32; 8]]) {
    /// Row k is one at category k, and zero elsewhere.
    const INDICATORS: [[f32; 8]; SHARED_CATEGORIES] = {
        let (mut rows, mut k) = ([[0.0; 8]; SHARED_CATEGORIES], 0);
        while k < SHARED_CATEGORIES {
            rows[k][k] = 1.0;
            k += 1;
        }
        rows
    };
    let (category, fall) = (up.with_bits(&row.codes), down ^ -0.0);
    let mut under = category.lookup(&INDICATORS[0]);
    for (total, indicator) in totals.iter_mut().zip(&INDICATORS[1..]) {
        under.add_product_into(fall, total);
        under = category.lookup(indicator);
        under.add_product_into(up, total);
    }
}
