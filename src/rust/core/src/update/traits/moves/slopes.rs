//! The likelihood's gradient in one trait and in the items together.

use crate::kernel::{
    Adjustments, Isa, ItemSums, ItemTable, Pack, PackLikelihood, RowBuffer, TraitTerms, VectorTask,
    LANES,
};
use crate::model::Level;
use crate::update::{Sweep, Workspace};

/// Each unit's weighted derivative in the trait at this position, and the items' sums, at the
/// workspace's traits and items.
pub fn slopes(sweep: Sweep, work: &mut Workspace, position: usize) -> (Vec<f32>, Vec<f64>) {
    let level = &sweep.model.levels[work.level];
    let Workspace { table, adjustments, theta, by_block, .. } = work;
    let parts = sweep.map(by_block.iter_mut().enumerate().collect(), |(block, out)| {
        sweep.instructions.run(SlopeTask { level, table, adjustments, theta, position, block, out })
    });
    let mut slopes = parts.concat();
    slopes.truncate(level.units());
    slopes.iter_mut().zip(level.unit_weights()).for_each(|(slope, weight)| *slope *= weight);
    (slopes, work.total(level))
}

struct SlopeTask<'a> {
    level: &'a Level,
    table: &'a ItemTable,
    adjustments: &'a Adjustments,
    theta: &'a [Pack],
    position: usize,
    block: usize,
    out: &'a mut Vec<f64>,
}

impl VectorTask for SlopeTask<'_> {
    type Output = Vec<f32>;

    #[inline(always)]
    fn run<S: Isa>(self, simd: S) -> Vec<f32> {
        let (level, traits) = (self.level, self.level.traits.len());
        let (block, mut slopes) = (&level.layout.blocks[self.block], Vec::new());
        let (mut sums, mut buffer, mut terms) =
            (ItemSums::new(&level.items), RowBuffer::for_pack(level), TraitTerms::new(traits));
        for pack in block.packs.clone() {
            let likelihood = PackLikelihood::new(level, self.table, self.adjustments, pack);
            let (theta, mut rows) = (&self.theta[pack * traits..][..traits], buffer.rows());
            terms.gradient[self.position] = [0.0; LANES];
            likelihood.evaluate(simd, theta, &[], &mut rows);
            likelihood.by_person(simd, theta, &rows, &mut terms);
            likelihood.by_item(simd, theta, (&rows, &[]), None, &mut sums);
            slopes.extend(terms.gradient[self.position]);
        }
        sums.drain(&level.items, &block.items, self.out);
        slopes
    }
}
