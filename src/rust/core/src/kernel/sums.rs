//! Each item's log-likelihood and gradient, summed over the packs of one block.

use super::rows::ResponseTerms;
use super::{Isa, Lanes, LANES};
use crate::model::{Items, MixedRow, SharedRow};

/// Running totals for one block. A block is short enough for single precision; the blocks are
/// added in double precision.
pub struct ItemSums {
    /// From shared rows, by [`crate::model::Item::slots`]: the log-likelihood, its derivative in
    /// the discrimination, and minus its derivative in each threshold.
    slots: Vec<[f32; 8]>,
    /// From mixed rows, by cell: `log_p`, the derivative in the slope, `up` and `down`.
    cells: Vec<[f64; 4]>,
}

impl ItemSums {
    pub fn new(items: &Items) -> Self {
        Self {
            slots: vec![[0.0; 8]; items.slot_count()],
            cells: vec![[0.0; 4]; items.parameter_count() + 1],
        }
    }

    #[inline(always)]
    pub(super) fn add_shared_binary<S: Isa>(
        &mut self,
        row: &SharedRow,
        terms: ResponseTerms<S>,
        theta: Lanes<S>,
    ) {
        let slots = &mut self.slots[row.first_slot()..][..3];
        terms.log_p.add_into(&mut slots[0]);
        (terms.up * theta).add_into(&mut slots[1]);
        terms.up.add_into(&mut slots[2]);
    }

    #[inline(always)]
    pub(super) fn add_shared_graded<S: Isa>(
        &mut self,
        row: &SharedRow,
        terms: ResponseTerms<S>,
        theta: Lanes<S>,
    ) {
        let slots = &mut self.slots[row.first_slot()..][..=row.categories()];
        terms.log_p.add_into(&mut slots[0]);
        ((terms.up - terms.down) * theta).add_into(&mut slots[1]);
        let category = theta.with_bits(&row.codes).bits_to_float();
        let mut under = category.equals(theta.fill(0.0)) & terms.down;
        for (threshold, slot) in slots[2..].iter_mut().enumerate() {
            let over = category.equals(theta.fill((threshold + 1) as f32));
            ((over & terms.up) - under).add_into(slot);
            under = over & terms.down;
        }
    }

    #[inline(always)]
    pub(super) fn add_mixed_binary<S: Isa>(
        &mut self,
        cells: &MixedRow,
        terms: ResponseTerms<S>,
        theta: Lanes<S>,
    ) {
        self.scatter(cells, [terms.log_p, terms.up * theta, terms.up, terms.up]);
    }

    #[inline(always)]
    pub(super) fn add_mixed_graded<S: Isa>(
        &mut self,
        cells: &MixedRow,
        terms: ResponseTerms<S>,
        theta: Lanes<S>,
    ) {
        self.scatter(cells, [terms.log_p, (terms.up - terms.down) * theta, terms.up, terms.down]);
    }

    #[inline(always)]
    fn scatter<S: Isa>(&mut self, cells: &MixedRow, terms: [Lanes<S>; 4]) {
        let terms = [terms[0].store(), terms[1].store(), terms[2].store(), terms[3].store()];
        let mut by_lane = [[0.0_f32; 4]; LANES];
        for (lane, values) in by_lane.iter_mut().enumerate() {
            *values = [terms[0][lane], terms[1][lane], terms[2][lane], terms[3][lane]];
        }
        for (&cell, values) in cells.iter().zip(&by_lane) {
            for (sum, &value) in self.cells[cell as usize].iter_mut().zip(values) {
                *sum += f64::from(value);
            }
        }
    }

    /// Moves the totals of the items `present` into `out`, one item after another: its
    /// log-likelihood and the gradient in its parameters. The totals are zero afterwards.
    #[inline(always)]
    pub fn drain(&mut self, items: &Items, present: &[u32], out: &mut Vec<f64>) {
        out.clear();
        for &index in present {
            let item = items.get(index as usize);
            let start = out.len();
            for (position, slot) in self.slots[item.slots()].iter_mut().enumerate() {
                let [a, b, c, d, e, f, g, h] = std::mem::take(slot);
                let total = f64::from((a + e) + (c + g)) + f64::from((b + f) + (d + h));
                out.push(if position < 2 { total } else { -total });
            }
            let out = &mut out[start..];
            for (category, cell) in self.cells[item.parameters()].iter_mut().enumerate() {
                let [log_p, in_slope, up, down] = std::mem::take(cell);
                out[0] += log_p;
                // A wrong binary answer has the slope -a.
                out[1] += if item.is_binary() && category == 0 { -in_slope } else { in_slope };
                if category > 0 {
                    out[category + 1] -= up;
                }
                if category + 1 < item.categories {
                    out[category + 2] += down;
                }
            }
        }
    }
}
