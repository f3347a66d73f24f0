//! The linear predictors and the derivatives of rows whose loadings have factors.

use super::evaluate::RowTerms;
use super::{Isa, Lanes, Pack, PackLikelihood, TraitTerms};
use crate::math::triangle;
use crate::model::{Kind, Segment};

impl<'a> PackLikelihood<'a> {
    /// By row, the factors on the loadings of the trait at this position; empty if there are none.
    #[inline(always)]
    pub(super) fn factors_of(&self, position: usize) -> &'a [Pack] {
        match self.scaled.iter().position(|&other| other == position) {
            Some(k) => &self.factors[k * self.rows..][..self.rows],
            None => &[],
        }
    }

    #[inline(always)]
    pub(super) fn is_scaled(&self, segment: &Segment) -> bool {
        self.scaled.iter().any(|position| self.kinds[segment.kind].traits.contains(position))
    }

    /// Each lane's loading with its factor. `place` is the row's among those of the pack.
    #[inline(always)]
    fn scaled_loading<S: Isa>(
        &self,
        simd: S,
        segment: &Segment,
        [row, place]: [usize; 2],
        position: usize,
    ) -> Lanes<S> {
        let loading = self.loading_lanes(simd, segment.mixed, row, position);
        match self.factors_of(self.kinds[segment.kind].traits[position]).get(place) {
            Some(factor) => loading * loading.with(factor),
            None => loading,
        }
    }

    /// Adds what the factors change in the linear predictors of a segment's `rows`, which begin at
    /// `place` among those of the pack.
    #[inline(always)]
    pub(super) fn scale_predictors<S: Isa>(
        &self,
        simd: S,
        (segment, place): (&Segment, usize),
        theta: &[Pack],
        rows: &mut [RowTerms],
    ) {
        for (position, &index) in self.kinds[segment.kind].traits.iter().enumerate() {
            let factors = self.factors_of(index).get(place..).unwrap_or(&[]);
            for ((terms, factor), row) in rows.iter_mut().zip(factors).zip(segment.rows.clone()) {
                let loading = self.loading_lanes(simd, segment.mixed, row, position);
                (loading * (loading.with(factor) - 1.0))
                    .add_product_to(loading.with(&theta[index]), &mut terms.eta);
            }
        }
    }

    /// Adds the derivatives in the traits of such rows.
    #[inline(always)]
    pub(super) fn add_scaled_traits<S: Isa>(
        &self,
        simd: S,
        (segment, place): (&Segment, usize),
        rows: &[RowTerms],
        total: &mut TraitTerms,
    ) {
        let Kind { kernel, traits } = &self.kinds[segment.kind];
        for (k, terms) in rows.iter().enumerate() {
            let (first, at) = (terms.first(simd, *kernel), [segment.rows.start + k, place + k]);
            let second = terms.second(first, *kernel);
            for (position, &index) in traits.iter().enumerate() {
                let loading = self.scaled_loading(simd, segment, at, position);
                let bend = loading * second;
                loading.add_product_to(first, &mut total.gradient[index]);
                loading.add_product_to(bend, &mut total.curvature[triangle(index, index)]);
                for (before, &other) in traits[..position].iter().enumerate() {
                    let entry = &mut total.curvature[triangle(index.max(other), index.min(other))];
                    self.scaled_loading(simd, segment, at, before).add_product_to(bend, entry);
                }
            }
        }
    }

    /// Turns the derivatives of [`Self::by_response`] into those in the log of each response's loading
    /// on the trait at this position. The curvature lacks a part whose mean is zero.
    #[inline(always)]
    pub fn in_log_loading<S: Isa>(
        &self,
        simd: S,
        theta: &[Pack],
        index: usize,
        terms: &mut [[Pack; 3]],
    ) {
        let (value, mut place) = (Lanes::load(simd, &theta[index]), 0);
        for segment in self.segments {
            let position = self.kinds[segment.kind].traits.iter().position(|&k| k == index);
            for row in segment.rows.clone() {
                if let Some(position) = position {
                    let part = self.scaled_loading(simd, segment, [row, place], position) * value;
                    let [_, first, second] = &mut terms[place];
                    *first = (part * part.with(first)).store();
                    *second = (part * part * part.with(second)).store();
                }
                place += 1;
            }
        }
    }
}
