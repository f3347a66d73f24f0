//! The likelihood of one pack's responses, summed by person or by item, or left by response.

use super::family::Terms;
use super::rows::{specialised, Row};
use super::{Isa, ItemSums, Lanes, Pack, PackLikelihood, LANES};
use crate::math::triangle;
use crate::model::Family;

/// What [`ItemSums`] needs of a row's [`Terms`].
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct KeptRow {
    log_p: Pack,
    up: Pack,
    down: Pack,
}

impl KeptRow {
    pub const ZERO: Self = Self { log_p: [0.0; LANES], up: [0.0; LANES], down: [0.0; LANES] };
}

/// A log density in a pack's traits, with its gradient and minus its second derivatives.
#[derive(Clone)]
pub struct TraitTerms {
    pub value: Pack,
    pub gradient: Vec<Pack>,
    /// A lower triangle.
    pub curvature: Vec<Pack>,
}

impl TraitTerms {
    pub fn new(traits: usize) -> Self {
        let zero = [0.0; LANES];
        Self {
            value: zero,
            gradient: vec![zero; traits],
            curvature: vec![zero; triangle(traits, 0)],
        }
    }
}

impl PackLikelihood<'_> {
    /// Adds each person's log-likelihood at `theta` to `total`, and keeps each row's terms.
    #[inline(always)]
    pub fn by_person<S: Isa>(
        &self,
        simd: S,
        theta: &[Pack],
        total: &mut TraitTerms,
        kept: &mut [KeptRow],
    ) {
        let mut first_place = 0;
        for segment in self.segments {
            let traits = &self.kinds[segment.kind].traits[..];
            let lead = Lanes::load(simd, &theta[traits[0]]);
            let [mut value, mut gradient, mut curvature] = [lead.fill(0.0); 3];
            let kept = &mut kept[first_place..][..segment.rows.len()];
            specialised!(self.shape(segment), |shape| {
                for (k, kept) in kept.iter_mut().enumerate() {
                    let row =
                        Row { shape, traits, row: segment.rows.start + k, place: first_place + k };
                    let (terms, slope) = self.evaluate(row, lead, theta);
                    (kept.log_p, kept.up) = (terms.log_p.store(), terms.up.store());
                    if !matches!(shape.family, Family::Binary(_)) {
                        kept.down = terms.down.store();
                    }
                    value += terms.log_p;
                    gradient = slope.mul_add(terms.first, gradient);
                    curvature = (slope * slope).mul_add(terms.second, curvature);
                    if !shape.plain {
                        self.add_further_traits(row, terms, total);
                    }
                }
            });
            value.add_to(&mut total.value);
            gradient.add_to(&mut total.gradient[traits[0]]);
            curvature.add_to(&mut total.curvature[triangle(traits[0], traits[0])]);
            first_place += segment.rows.len();
        }
    }

    #[inline(always)]
    fn add_further_traits<S: Isa>(&self, row: Row, terms: Terms<S>, total: &mut TraitTerms) {
        for (position, &index) in row.traits.iter().enumerate().skip(1) {
            let loading = terms.first.with(&self.loading(row.shape.mixed, row.row, position));
            (loading * terms.first).add_to(&mut total.gradient[index]);
            let weighted = loading * terms.second;
            for (before, &other) in row.traits[..=position].iter().enumerate() {
                let product =
                    weighted * weighted.with(&self.loading(row.shape.mixed, row.row, before));
                product.add_to(&mut total.curvature[triangle(index.max(other), index.min(other))]);
            }
        }
    }

    /// Adds the log-likelihood at `theta` and its gradient to each item's sums. If `wanted` is
    /// not empty, the sums of the items that it does not mark are left incomplete.
    #[inline(always)]
    pub fn by_item<S: Isa>(&self, simd: S, theta: &[Pack], wanted: &[bool], sums: &mut ItemSums) {
        let mut first_place = 0;
        for segment in self.segments {
            let traits = &self.kinds[segment.kind].traits[..];
            let lead = Lanes::load(simd, &theta[traits[0]]);
            specialised!(self.shape(segment), |shape| {
                for (k, row) in segment.rows.clone().enumerate() {
                    if shape.mixed
                        || wanted.get(self.layout.shared[row].item as usize) != Some(&false)
                    {
                        let row = Row { shape, traits, row, place: first_place + k };
                        let terms = self.evaluate(row, lead, theta).0;
                        sums.add(self, row, [terms.log_p, terms.up, terms.down], lead, theta);
                    }
                }
            });
            first_place += segment.rows.len();
        }
    }

    /// The same sums as [`Self::by_item`] with no link evaluation, from the terms that
    /// [`Self::by_person`] kept for the current and for the proposed traits.
    #[inline(always)]
    pub fn by_item_from_kept<S: Isa>(
        &self,
        theta: &[Pack],
        accepted: Lanes<S>,
        [current, proposed]: [&[KeptRow]; 2],
        sums: &mut ItemSums,
    ) {
        let mut kept = current.iter().zip(proposed);
        for segment in self.segments {
            let traits = &self.kinds[segment.kind].traits[..];
            let lead = accepted.with(&theta[traits[0]]);
            specialised!(Shape { plain: traits.len() == 1, ..self.shape(segment) }, |shape| {
                for (row, (old, new)) in segment.rows.clone().zip(&mut kept) {
                    let terms = [
                        accepted.select(lead.with(&new.log_p), lead.with(&old.log_p)),
                        accepted.select(lead.with(&new.up), lead.with(&old.up)),
                        accepted.select(lead.with(&new.down), lead.with(&old.down)),
                    ];
                    sums.add(self, Row { shape, traits, row, place: 0 }, terms, lead, theta);
                }
            });
        }
    }

    /// Writes each row's log-probability, with its first and minus its second derivative in the
    /// linear predictor.
    #[inline(always)]
    pub fn by_response<S: Isa>(&self, simd: S, theta: &[Pack], out: &mut [[Pack; 3]]) {
        let mut place = 0;
        for segment in self.segments {
            let (traits, shape) = (&self.kinds[segment.kind].traits[..], self.shape(segment));
            let lead = Lanes::load(simd, &theta[traits[0]]);
            for row in segment.rows.clone() {
                let terms = self.evaluate(Row { shape, traits, row, place }, lead, theta).0;
                out[place] = [terms.log_p.store(), terms.first.store(), terms.second.store()];
                place += 1;
            }
        }
    }
}
