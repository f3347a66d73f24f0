//! The likelihood of one pack's responses: evaluated row by row, then summed by person or by item.

use super::item_table::SharedItem;
use super::probit::{log_cdf, log_interval};
use super::{Isa, ItemSums, ItemTable, Lanes, Pack, LANES};
use crate::model::PackRows;

/// What a row contributes to its items. `up` is the log-likelihood's derivative in the distance
/// above the category's floor, and `down` in the distance below its ceiling. A binary row keeps
/// only `up`: the derivative in a theta when shared, and in the argument of Phi when mixed.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct RowTerms {
    log_p: Pack,
    up: Pack,
    down: Pack,
}

impl RowTerms {
    pub const ZERO: Self = Self { log_p: [0.0; LANES], up: [0.0; LANES], down: [0.0; LANES] };

    /// `proposed` in the lanes where the mask `accepted` is set, and these terms elsewhere.
    #[inline(always)]
    fn merge<S: Isa>(&self, proposed: &Self, accepted: Lanes<S>) -> ResponseTerms<S> {
        ResponseTerms {
            log_p: accepted.select(accepted.with(&proposed.log_p), accepted.with(&self.log_p)),
            up: accepted.select(accepted.with(&proposed.up), accepted.with(&self.up)),
            down: accepted.select(accepted.with(&proposed.down), accepted.with(&self.down)),
        }
    }
}

/// [`RowTerms`] in registers.
pub struct ResponseTerms<S: Isa> {
    pub log_p: Lanes<S>,
    pub up: Lanes<S>,
    pub down: Lanes<S>,
}

/// A log density in the trait, with its derivative and minus its second derivative.
#[derive(Clone, Copy)]
pub struct TraitTerms<S: Isa> {
    pub value: Lanes<S>,
    pub gradient: Lanes<S>,
    pub curvature: Lanes<S>,
}

impl<S: Isa> TraitTerms<S> {
    /// Adds responses with this `slope`, whose terms are given in a theta.
    #[inline(always)]
    fn include(&mut self, slope: Lanes<S>, log_p: Lanes<S>, first: Lanes<S>, second: Lanes<S>) {
        self.value += log_p;
        self.gradient = slope.mul_add(first, self.gradient);
        self.curvature = (slope * slope).mul_add(second, self.curvature);
    }
}

/// A row's terms in registers, with the derivatives in a theta that the trait's update needs.
struct Evaluated<S: Isa> {
    slope: Lanes<S>,
    log_p: Lanes<S>,
    up: Lanes<S>,
    down: Lanes<S>,
    first: Lanes<S>,
    second: Lanes<S>,
}

impl<S: Isa> Evaluated<S> {
    /// An empty lane has the sign zero. It adds log(1/2), which cancels in every ratio.
    #[inline(always)]
    fn shared_binary(item: &SharedItem, signs: &[i8; LANES], theta: Lanes<S>) -> Self {
        let sign = theta.with_bits(signs).bits_to_float();
        let eta = theta.affine(item.slope, -item.floors[1]);
        let (log_p, hazard) = log_cdf(eta * sign);
        let up = hazard * sign;
        let slope = theta.fill(item.slope);
        Self { slope, log_p, up, down: up, first: up, second: up * (up + eta) }
    }

    #[inline(always)]
    fn mixed_binary(table: &ItemTable, cells: &[u32; LANES], theta: Lanes<S>) -> Self {
        let (mut slope, mut offset) = ([0.0; LANES], [0.0; LANES]);
        for lane in 0..LANES {
            [slope[lane], offset[lane]] = table.signed[cells[lane] as usize];
        }
        let slope = theta.with(&slope);
        let x = theta.mul_add(slope, theta.with(&offset));
        let (log_p, up) = log_cdf(x);
        Self { slope, log_p, up, down: up, first: up, second: up * (up + x) }
    }

    #[inline(always)]
    fn graded(slope: Lanes<S>, floor: Lanes<S>, ceiling: Lanes<S>, theta: Lanes<S>) -> Self {
        let eta = slope * theta;
        let (lower, upper) = (eta - ceiling, eta - floor);
        let interval = log_interval(lower, upper);
        let (up, down) = (interval.at_upper, interval.at_lower);
        let first = up - down;
        let second = first.mul_add(first, upper * up - lower * down);
        Self { slope, log_p: interval.log_p, up, down, first, second }
    }

    #[inline(always)]
    fn shared_graded(item: &SharedItem, codes: &[i8; LANES], theta: Lanes<S>) -> Self {
        let code = theta.with_bits(codes);
        Self::graded(
            theta.fill(item.slope),
            code.lookup(&item.floors),
            code.lookup(&item.ceilings),
            theta,
        )
    }

    #[inline(always)]
    fn mixed_graded(table: &ItemTable, cells: &[u32; LANES], theta: Lanes<S>) -> Self {
        let (mut slope, mut floor, mut ceiling) = ([0.0; LANES], [0.0; LANES], [0.0; LANES]);
        for lane in 0..LANES {
            let cell = table.cells[cells[lane] as usize];
            (slope[lane], floor[lane], ceiling[lane]) = (cell.slope, cell.floor, cell.ceiling);
        }
        Self::graded(theta.with(&slope), theta.with(&floor), theta.with(&ceiling), theta)
    }

    #[inline(always)]
    fn response(&self) -> ResponseTerms<S> {
        ResponseTerms { log_p: self.log_p, up: self.up, down: self.down }
    }

    #[inline(always)]
    fn keep(&self, graded: bool, kept: &mut RowTerms, total: &mut TraitTerms<S>) {
        kept.log_p = self.log_p.store();
        kept.up = self.up.store();
        if graded {
            kept.down = self.down.store();
        }
        total.include(self.slope, self.log_p, self.first, self.second);
    }
}

/// The responses of one pack under one set of item parameters.
pub struct PackLikelihood<'a> {
    pub table: &'a ItemTable,
    pub rows: &'a PackRows,
}

impl PackLikelihood<'_> {
    /// Adds each person's log-likelihood at `theta` to `total`, and keeps each row's terms.
    #[inline(always)]
    pub fn by_person<S: Isa>(
        &self,
        theta: Lanes<S>,
        mut total: TraitTerms<S>,
        kept: &mut [RowTerms],
    ) -> TraitTerms<S> {
        let (rows, table, mut kept) = (self.rows, self.table, kept.iter_mut());
        for (row, kept) in rows.shared_binary.iter().zip(&mut kept) {
            Evaluated::shared_binary(&table.shared[row.item()], &row.codes, theta)
                .keep(false, kept, &mut total);
        }
        for (row, kept) in rows.shared_graded.iter().zip(&mut kept) {
            Evaluated::shared_graded(&table.shared[row.item()], &row.codes, theta)
                .keep(true, kept, &mut total);
        }
        for (cells, kept) in rows.mixed_binary.iter().zip(&mut kept) {
            Evaluated::mixed_binary(table, cells, theta).keep(false, kept, &mut total);
        }
        for (cells, kept) in rows.mixed_graded.iter().zip(&mut kept) {
            Evaluated::mixed_graded(table, cells, theta).keep(true, kept, &mut total);
        }
        total
    }

    /// Adds the log-likelihood at `theta` and its gradient to each item's sums.
    #[inline(always)]
    pub fn by_item<S: Isa>(&self, theta: Lanes<S>, sums: &mut ItemSums) {
        let (rows, table) = (self.rows, self.table);
        for row in &rows.shared_binary {
            let terms = Evaluated::shared_binary(&table.shared[row.item()], &row.codes, theta);
            sums.add_shared_binary(row, terms.response(), theta);
        }
        for row in &rows.shared_graded {
            let terms = Evaluated::shared_graded(&table.shared[row.item()], &row.codes, theta);
            sums.add_shared_graded(row, terms.response(), theta);
        }
        for cells in &rows.mixed_binary {
            sums.add_mixed_binary(
                cells,
                Evaluated::mixed_binary(table, cells, theta).response(),
                theta,
            );
        }
        for cells in &rows.mixed_graded {
            sums.add_mixed_graded(
                cells,
                Evaluated::mixed_graded(table, cells, theta).response(),
                theta,
            );
        }
    }

    /// The same sums as [`Self::by_item`] with no link evaluation, from the terms that
    /// [`Self::by_person`] kept for the current and for the proposed traits.
    #[inline(always)]
    pub fn by_item_from_kept<S: Isa>(
        &self,
        theta: Lanes<S>,
        accepted: Lanes<S>,
        [current, proposed]: [&[RowTerms]; 2],
        sums: &mut ItemSums,
    ) {
        let (rows, mut kept) = (self.rows, current.iter().zip(proposed));
        for (row, (old, new)) in rows.shared_binary.iter().zip(&mut kept) {
            sums.add_shared_binary(row, old.merge(new, accepted), theta);
        }
        for (row, (old, new)) in rows.shared_graded.iter().zip(&mut kept) {
            sums.add_shared_graded(row, old.merge(new, accepted), theta);
        }
        for (cells, (old, new)) in rows.mixed_binary.iter().zip(&mut kept) {
            sums.add_mixed_binary(cells, old.merge(new, accepted), theta);
        }
        for (cells, (old, new)) in rows.mixed_graded.iter().zip(&mut kept) {
            sums.add_mixed_graded(cells, old.merge(new, accepted), theta);
        }
    }
}
