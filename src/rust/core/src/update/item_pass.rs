//! A pass over all responses that yields each item's log-likelihood and gradient.

use super::Sweep;
use crate::kernel::{Isa, ItemSums, ItemTable, Lanes, Pack, PackLikelihood, VectorTask};
use crate::model::Block;
use crate::Model;
use rayon::prelude::*;

/// The buffers of such a pass. The update of the traits makes one as it goes.
#[derive(Debug, Clone)]
pub struct ItemPass {
    pub(super) table: ItemTable,
    /// What [`ItemSums::drain`] gave for each block.
    pub(super) by_block: Vec<Vec<f64>>,
}

impl ItemPass {
    pub fn new(model: &Model) -> Self {
        Self { table: ItemTable::default(), by_block: vec![Vec::new(); model.layout.blocks.len()] }
    }

    /// The sums at these item parameters, by [`crate::model::Item::slots`].
    pub fn evaluate(&mut self, sweep: Sweep, parameters: &[f64], theta: &[Pack]) -> Vec<f64> {
        let model = sweep.model;
        self.table.fill(&model.items, parameters);
        let table = &self.table;
        let run = |sums: &mut ItemSums, (block, out): (&Block, &mut Vec<f64>)| {
            sweep.instructions.run(BlockTask { model, block, table, theta, sums, out });
        };
        let blocks = &model.layout.blocks;
        if sweep.parallel {
            blocks
                .par_iter()
                .zip(&mut self.by_block)
                .for_each_init(|| ItemSums::new(&model.items), run);
        } else {
            let mut sums = ItemSums::new(&model.items);
            blocks.iter().zip(&mut self.by_block).for_each(|work| run(&mut sums, work));
        }
        self.total(model)
    }

    /// Adds the blocks in their order, whichever thread made them.
    pub(super) fn total(&self, model: &Model) -> Vec<f64> {
        let mut total = vec![0.0; model.items.slot_count()];
        for (block, sums) in model.layout.blocks.iter().zip(&self.by_block) {
            let slots = block.items.iter().flat_map(|&item| model.items.get(item as usize).slots());
            slots.zip(sums).for_each(|(slot, sum)| total[slot] += sum);
        }
        total
    }
}

struct BlockTask<'a> {
    model: &'a Model,
    block: &'a Block,
    table: &'a ItemTable,
    theta: &'a [Pack],
    sums: &'a mut ItemSums,
    out: &'a mut Vec<f64>,
}

impl VectorTask for BlockTask<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Isa>(self, simd: S) {
        for pack in self.block.packs.clone() {
            let likelihood =
                PackLikelihood { table: self.table, rows: &self.model.layout.packs[pack] };
            likelihood.by_item(Lanes::load(simd, &self.theta[pack]), self.sums);
        }
        self.sums.drain(&self.model.items, &self.block.items, self.out);
    }
}
