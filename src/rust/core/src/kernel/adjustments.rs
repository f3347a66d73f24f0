//! What terms do to each row: an offset on its linear predictor, and factors on its loadings.

use super::evaluate::RowTerms;
use super::{Isa, Lanes, Pack, PackLikelihood, TraitTerms, LANES};
use crate::math::triangle;
use crate::model::{Indices, Kind, Level, RowIndex, RowValues, Segment};
use std::ops::Range;

#[derive(Debug, Clone, Default)]
pub struct Adjustments {
    /// By row; empty if the level has no terms.
    pub offsets: Vec<Pack>,
    /// By pack, then by each of [`Level::scaled`], then by row.
    pub factors: Vec<Pack>,
}

impl Adjustments {
    pub fn new(level: &Level) -> Self {
        let rows = if level.terms.is_empty() { 0 } else { level.layout.row_count() };
        Self {
            offsets: vec![[0.0; LANES]; rows],
            factors: vec![[1.0; LANES]; rows * level.scaled.len()],
        }
    }

    pub fn reset(&mut self) {
        self.offsets.fill([0.0; LANES]);
        self.factors.fill([1.0; LANES]);
    }

    /// Where a pack's factors are.
    #[inline(always)]
    pub fn of_pack(level: &Level, pack: usize) -> Range<usize> {
        let (rows, count) = (&level.layout.packs[pack].rows, level.scaled.len());
        rows.start * count..rows.end * count
    }
}

/// The amount at each lane's index. Neighbouring rows mostly share their indices, so the amounts are
/// fetched only when those change.
struct Gather<'a> {
    index: &'a Indices,
    amounts: &'a [f32],
    fetched: Option<RowIndex>,
    gathered: Pack,
}

impl Gather<'_> {
    #[inline(always)]
    fn fetch(&mut self, row: RowIndex) {
        match row {
            _ if self.fetched == Some(row) => {}
            RowIndex::Same(k) => self.gathered = [self.amounts[k as usize]; LANES],
            RowIndex::ByLane(lanes) => {
                let indices = &self.index.by_lane[lanes as usize];
                for (amount, &k) in self.gathered.iter_mut().zip(indices) {
                    *amount = self.amounts[k as usize];
                }
            }
        }
        self.fetched = Some(row);
    }
}

/// Adds each lane's value times the amount at its index, for the rows from `first` on.
#[inline(always)]
pub fn add_gathered(
    out: &mut [Pack],
    first: usize,
    (index, value): (&Indices, &RowValues),
    amounts: &[f32],
) {
    let mut gather = Gather { index, amounts, fetched: None, gathered: [0.0; LANES] };
    for ((out, &row), &entry) in out.iter_mut().zip(&index.rows[first..]).zip(&value.rows[first..])
    {
        gather.fetch(row);
        let value = value.packs[entry as usize];
        for lane in 0..LANES {
            out[lane] += value[lane] * gather.gathered[lane];
        }
    }
}

/// Multiplies by the exponential of what [`add_gathered`] would add.
#[inline(always)]
pub fn scale_gathered<S: Isa>(
    simd: S,
    (out, first): (&mut [Pack], usize),
    (index, value): (&Indices, &RowValues),
    amounts: &[f32],
) {
    let mut gather = Gather { index, amounts, fetched: None, gathered: [0.0; LANES] };
    for ((out, &row), &entry) in out.iter_mut().zip(&index.rows[first..]).zip(&value.rows[first..])
    {
        gather.fetch(row);
        let value = Lanes::load(simd, &value.packs[entry as usize]);
        *out = ((value * value.with(&gather.gathered)).exp() * value.with(out)).store();
    }
}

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
