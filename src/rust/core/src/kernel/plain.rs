//! The commonest rows: shared rows of binary items with one trait, no guessing and no offsets.
//!
//! They hold only what the link gave, and work out the linear predictor again where it is needed.
//! That is a quarter of the room of other rows, so four times as many stay in the cache.

use super::isa::apart;
use super::item_table::SharedItem;
use super::{logit, probit, Isa, ItemSums, Lanes, Pack, LANES};
use crate::family::Link;
use crate::model::SharedRow;

#[derive(Debug, Clone, Copy)]
#[repr(C, align(64))]
pub struct PlainTerms {
    /// An idle lane has log(1/2), which cancels in every ratio.
    pub(super) log_p: Pack,
    /// The derivative in the linear predictor.
    pub(super) first: Pack,
}

impl PlainTerms {
    pub const ZERO: Self = Self { log_p: [0.0; LANES], first: [0.0; LANES] };
}

/// One segment of plain rows, at one value of its trait.
#[derive(Clone, Copy)]
pub(super) struct Plain<'a, S: Isa> {
    pub link: Link,
    pub rows: &'a [SharedRow],
    pub items: &'a [SharedItem],
    pub theta: Lanes<S>,
}

/// Evaluates `$body` with `$name` bound to a [`Plain`] whose link is a constant.
macro_rules! by_link {
    ($plain:expr, |$name:ident| $body:expr) => {{
        use crate::family::Link::*;
        match $plain.link {
            Probit => {
                let $name = super::plain::Plain { link: Probit, ..$plain };
                $body
            }
            Logit => {
                let $name = super::plain::Plain { link: Logit, ..$plain };
                $body
            }
        }
    }};
}
pub(super) use by_link;

impl<S: Isa> Plain<'_, S> {
    #[inline(always)]
    fn eta(&self, row: &SharedRow) -> Lanes<S> {
        let item = &self.items[row.item as usize];
        self.theta.affine(item.slope, -item.floors[1])
    }

    #[inline(always)]
    fn sign(&self, row: &SharedRow) -> Lanes<S> {
        self.theta.with_bits(&row.codes).bits_to_float()
    }

    /// Writes the rows of the items that `wanted` marks, or all if it is empty. The rows `ahead`
    /// load while the link runs; the processor would not guess them.
    #[inline(always)]
    pub fn evaluate(
        &self,
        wanted: &[bool],
        ahead: (&[SharedRow], &[PlainTerms]),
        out: &mut [PlainTerms],
    ) {
        let simd = self.theta.simd;
        let is_wanted = |row: &SharedRow| wanted.get(row.item as usize) != Some(&false);
        apart!(simd, {
            let mut link = probit::TwoSteps::new(simd);
            for (terms, row) in out.iter_mut().zip(self.rows) {
                if !is_wanted(row) {
                    continue;
                }
                if self.link == Link::Probit {
                    let codes = self.theta.with_bits(&row.codes);
                    link.start(self.eta(row), codes, &mut terms.log_p, &mut terms.first);
                } else {
                    let x = self.eta(row) * self.sign(row);
                    (terms.log_p, terms.first) = (x.store(), logit::odds(x).store());
                }
            }
            for (k, (terms, row)) in out.iter_mut().zip(self.rows).enumerate() {
                if !is_wanted(row) {
                    continue;
                }
                simd.prefetch(&ahead.0[k]);
                if let Some(terms) = ahead.1.get(k) {
                    simd.prefetch_pack(&terms.log_p);
                    simd.prefetch_pack(&terms.first);
                }
                if self.link == Link::Probit {
                    link.finish(&mut terms.log_p, &mut terms.first);
                } else {
                    let sign = self.sign(row);
                    let (log_p, hazard) =
                        logit::log_cdf(sign.with(&terms.log_p), sign.with(&terms.first));
                    (terms.log_p, terms.first) = (log_p.store(), (hazard * sign).store());
                }
            }
            if link.needs_mending() {
                for (terms, row) in out.iter_mut().zip(self.rows) {
                    let sign = self.sign(row);
                    probit::mend_log_cdf(
                        self.eta(row) * sign,
                        sign,
                        &mut terms.log_p,
                        &mut terms.first,
                    );
                }
            }
        })
    }

    /// Minus the second derivative in the linear predictor.
    #[inline(always)]
    pub fn second(&self, row: &SharedRow, first: Lanes<S>) -> Lanes<S> {
        match self.link {
            Link::Probit => first * (first + self.eta(row)),
            Link::Logit => first.abs() - first * first,
        }
    }

    #[inline(always)]
    pub fn log_likelihood(&self, terms: &[PlainTerms]) -> Lanes<S> {
        // In pairs, since each addition waits for the last.
        let (pairs, mut total) = (terms.chunks_exact(2), self.theta.fill(0.0));
        if let [last] = pairs.remainder() {
            total = total.with(&last.log_p);
        }
        for pair in pairs {
            total += total.with(&pair[0].log_p) + total.with(&pair[1].log_p);
        }
        total
    }

    /// The sums over the rows of the first and of minus the second derivative in the trait.
    #[inline(always)]
    pub fn derivatives(&self, terms: &[PlainTerms]) -> [Lanes<S>; 2] {
        let [mut gradient, mut curvature] = [self.theta.fill(0.0); 2];
        for (terms, row) in terms.iter().zip(self.rows) {
            let item = &self.items[row.item as usize];
            let pull = gradient.with(&terms.first) * item.slope;
            gradient += pull;
            curvature = match self.link {
                Link::Probit => {
                    let [squared, shift] = item.slope_products;
                    pull.mul_add(self.theta.mul_add(pull.fill(squared), pull - shift), curvature)
                }
                Link::Logit => {
                    let size = pull.abs();
                    size.mul_add(pull.fill(item.slope.abs()) - size, curvature)
                }
            };
        }
        [gradient, curvature]
    }

    /// Adds each row to its item's sums; see [`super::PackLikelihood::by_item`].
    #[inline(always)]
    pub fn by_item(
        &self,
        terms: &[PlainTerms],
        otherwise: Option<(Lanes<S>, &[PlainTerms])>,
        weights: Option<&Pack>,
        sums: &mut ItemSums,
    ) {
        // Two loops, so that the usual one has no test for weights.
        match weights {
            None => self.add_rows(terms, otherwise, None, sums),
            Some(_) => self.add_rows(terms, otherwise, weights, sums),
        }
    }

    #[inline(always)]
    fn add_rows(
        &self,
        terms: &[PlainTerms],
        otherwise: Option<(Lanes<S>, &[PlainTerms])>,
        weights: Option<&Pack>,
        sums: &mut ItemSums,
    ) {
        let (theta, totals) = (self.theta, sums.shared_totals());
        let others = otherwise.map_or(terms, |(_, old)| old);
        for ((new, old), row) in terms.iter().zip(others).zip(self.rows) {
            let (mut log_p, mut first) = (theta.with(&new.log_p), theta.with(&new.first));
            if let Some((mask, _)) = otherwise {
                log_p = mask.select(log_p, theta.with(&old.log_p));
                first = mask.select(first, theta.with(&old.first));
            }
            if let Some(weights) = weights {
                (log_p, first) = (log_p * theta.with(weights), first * theta.with(weights));
            }
            let start = self.items[row.item as usize].first_sum as usize;
            let item_totals = &mut totals[start..start + 3];
            log_p.add_into(&mut item_totals[0]);
            first.add_product_into(theta, &mut item_totals[1]);
            first.add_into(&mut item_totals[2]);
        }
    }
}
