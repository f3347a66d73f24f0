//! A binary item's responses, counted in narrow bins of its trait. They give nearly its likelihood
//! for the cost of two rows.

use super::evaluate::{evaluate, RowTerms};
use super::{InstructionSet, Isa, ItemTable, Lanes, Pack, VectorTask, LANES};
use crate::family::Kernel;

pub struct Bins {
    kernel: Kernel,
    /// For wrong and for right answers: each bin's weight, and the mean of its traits.
    halves: [[Pack; 2]; 2],
    rows: [RowTerms; 2],
}

impl Bins {
    /// From the weights and the weighted sums of the traits, by answer and bin.
    pub fn new(kernel: Kernel, sums: &[[[f32; 2]; LANES]]) -> Self {
        let halves = [0, 1].map(|answer| {
            [
                sums[answer].map(|bin| bin[0]),
                sums[answer].map(|[weight, sum]| sum / weight.max(1e-20)),
            ]
        });
        Self { kernel, halves, rows: [RowTerms::ZERO; 2] }
    }

    /// The weighted sum of a function of the trait.
    pub fn total(&self, function: impl Fn(f64) -> f64) -> f64 {
        let bins = self.halves.iter().flat_map(|[weights, means]| weights.iter().zip(means));
        bins.map(|(&weight, &mean)| f64::from(weight) * function(f64::from(mean))).sum()
    }

    /// At a slope, a threshold and a chance of a guess.
    pub fn log_likelihood(
        &mut self,
        instructions: InstructionSet,
        table: &ItemTable,
        item_values: [f64; 3],
    ) -> f64 {
        instructions.run(BinTask(self, table, item_values.map(|x| x as f32)))
    }
}

struct BinTask<'a>(&'a mut Bins, &'a ItemTable, [f32; 3]);

impl VectorTask for BinTask<'_> {
    type Output = f64;

    #[inline(always)]
    fn run<S: Isa>(self, simd: S) -> f64 {
        let Self(Bins { kernel, halves, rows }, table, [slope, threshold, chance]) = self;
        for ((row, [_, means]), sign) in rows.iter_mut().zip(&*halves).zip([-1.0, 1.0]) {
            row.eta = Lanes::load(simd, means).affine(slope, -threshold).store();
            row.given = [[sign; LANES], [chance; LANES]];
        }
        evaluate(simd, (*kernel, table), rows, &[]);
        let mut totals = [0.0; 8];
        for (row, [weights, _]) in rows.iter().zip(&*halves) {
            Lanes::load(simd, weights).add_product_into(Lanes::load(simd, &row.log_p), &mut totals);
        }
        totals.iter().map(|&x| f64::from(x)).sum()
    }
}
