//! Each person's trait, by Metropolis-Hastings with a Newton proposal on the real likelihood.

use super::{ItemPass, Phase, Regression, Sweep};
use crate::kernel::{
    Isa, ItemSums, ItemTable, Lanes, Pack, PackLikelihood, RowTerms, TraitTerms, VectorTask, LANES,
};
use crate::math::random::{normal, Random};
use crate::Model;
use rand::RngCore;
use rayon::prelude::*;

/// The share of proposals with the prior's SD around the current value. A conditional is never
/// wider than the prior, so these keep the reverse density from vanishing in a skewed tail.
const WIDE_SHARE: f32 = 0.04;

/// The range of a proposal's correlation with the current value. Below zero it is over-relaxed.
const CORRELATION_RANGE: (f32, f32) = (-0.4, 0.3);
const TARGET_ACCEPTANCE: f32 = 0.8;

/// Each person's correlation, learned in warm-up from how often their proposals are taken.
#[derive(Debug, Clone)]
pub struct TraitTuning {
    pub correlation: Vec<Pack>,
}

impl TraitTuning {
    pub fn new(model: &Model) -> Self {
        Self { correlation: vec![[0.0; LANES]; model.layout.packs.len()] }
    }
}

/// Updates every trait, and returns the items' sums at the new traits, as
/// [`ItemPass::evaluate`] would.
pub fn update_traits(
    sweep: Sweep,
    theta: &mut [Pack],
    tuning: &mut TraitTuning,
    item_parameters: &[f64],
    regression: &Regression,
    pass: &mut ItemPass,
) -> Vec<f64> {
    let model = sweep.model;
    pass.table.fill(&model.items, item_parameters);
    let table = &pass.table;
    let run = |scratch: &mut Scratch, (block, ((theta, correlation), out))| {
        let task = BlockTask { sweep, block, table, regression, theta, correlation, scratch, out };
        sweep.instructions.run(task);
    };
    let size = model.layout.block_packs;
    if sweep.parallel {
        let work = theta.par_chunks_mut(size).zip(tuning.correlation.par_chunks_mut(size));
        work.zip(&mut pass.by_block).enumerate().for_each_init(|| Scratch::new(model), run);
    } else {
        let mut scratch = Scratch::new(model);
        let work = theta.chunks_mut(size).zip(tuning.correlation.chunks_mut(size));
        work.zip(&mut pass.by_block).enumerate().for_each(|work| run(&mut scratch, work));
    }
    pass.total(model)
}

struct Scratch {
    sums: ItemSums,
    current: Vec<RowTerms>,
    proposed: Vec<RowTerms>,
    means: Vec<f64>,
}

impl Scratch {
    fn new(model: &Model) -> Self {
        Self {
            sums: ItemSums::new(&model.items),
            current: vec![RowTerms::ZERO; model.layout.most_rows],
            proposed: vec![RowTerms::ZERO; model.layout.most_rows],
            means: vec![0.0; model.layout.block_packs * LANES],
        }
    }
}

/// The random numbers of one pack: a normal, and uniforms to pick the proposal and to accept it.
struct Noise<S: Isa> {
    normal: Lanes<S>,
    pick: Lanes<S>,
    accept: Lanes<S>,
}

impl<S: Isa> Noise<S> {
    #[inline(always)]
    fn draw(simd: S, random: &mut Random) -> Self {
        const UNIT: f32 = 1.0 / (1 << 24) as f32;
        let (mut normals, mut pick, mut accept) = ([0.0; LANES], [0.0; LANES], [0.0; LANES]);
        let mut bits = [0; LANES];
        for lane in 0..LANES {
            normals[lane] = normal(random) as f32;
            bits[lane] = random.next_u64();
        }
        for lane in 0..LANES {
            pick[lane] = (bits[lane] >> 40) as i32 as f32 * UNIT;
            accept[lane] = (bits[lane] as u32 >> 8) as i32 as f32 * UNIT;
        }
        Self {
            normal: Lanes::load(simd, &normals),
            pick: Lanes::load(simd, &pick),
            accept: Lanes::load(simd, &accept),
        }
    }
}

/// The proposal from one point: mostly a normal around the Newton step, sometimes a wide walk.
struct Proposal<S: Isa> {
    from: Lanes<S>,
    centre: Lanes<S>,
    inverse_sd: Lanes<S>,
}

impl<S: Isa> Proposal<S> {
    #[inline(always)]
    fn new(from: Lanes<S>, terms: TraitTerms<S>, correlation: Lanes<S>) -> Self {
        let one = from.fill(1.0);
        let precision = terms.curvature.max(one);
        Self {
            from,
            centre: (one - correlation).mul_add(terms.gradient / precision, from),
            inverse_sd: (precision / (one - correlation * correlation)).sqrt(),
        }
    }

    #[inline(always)]
    fn draw(&self, noise: &Noise<S>) -> Lanes<S> {
        let wide = noise.pick.below(self.from.fill(WIDE_SHARE));
        wide.select(self.from + noise.normal, self.centre + noise.normal / self.inverse_sd)
    }

    /// The log density of proposing `to`, up to a constant.
    #[inline(always)]
    fn log_density(&self, to: Lanes<S>) -> Lanes<S> {
        let (near, wide) = ((to - self.centre) * self.inverse_sd, to - self.from);
        let (near, wide) = (near * near * -0.5, wide * wide * -0.5);
        let larger = near.max(wide);
        let mixture = (near - larger).exp() * self.inverse_sd * (1.0 - WIDE_SHARE)
            + (wide - larger).exp() * WIDE_SHARE;
        larger + mixture.ln()
    }
}

#[inline(always)]
fn prior_terms<S: Isa>(theta: Lanes<S>, mean: Lanes<S>) -> TraitTerms<S> {
    let gradient = mean - theta;
    TraitTerms { value: gradient * gradient * -0.5, gradient, curvature: theta.fill(1.0) }
}

struct BlockTask<'a> {
    sweep: Sweep<'a>,
    block: usize,
    table: &'a ItemTable,
    regression: &'a Regression,
    theta: &'a mut [Pack],
    correlation: &'a mut [Pack],
    scratch: &'a mut Scratch,
    out: &'a mut Vec<f64>,
}

impl VectorTask for BlockTask<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Isa>(self, simd: S) {
        let (model, phase, scratch) = (self.sweep.model, self.sweep.phase, self.scratch);
        let block = &model.layout.blocks[self.block];
        let mut random = self.sweep.stream.child(self.block).open();
        self.regression.fill_means(&model.design, block.packs.start * LANES, &mut scratch.means);
        for (pack, rows) in model.layout.packs[block.packs.clone()].iter().enumerate() {
            let likelihood = PackLikelihood { table: self.table, rows };
            let mut mean = [0.0; LANES];
            for (mean, &wide) in mean.iter_mut().zip(&scratch.means[pack * LANES..][..LANES]) {
                *mean = wide as f32;
            }
            let mean = Lanes::load(simd, &mean);
            let old = mean.with(&self.theta[pack]);
            let correlation = mean.with(&self.correlation[pack]);
            let noise = Noise::draw(simd, &mut random);

            let here = likelihood.by_person(old, prior_terms(old, mean), &mut scratch.current);
            let forward = Proposal::new(old, here, correlation);
            let new = forward.draw(&noise);
            let there = likelihood.by_person(new, prior_terms(new, mean), &mut scratch.proposed);
            let reverse = Proposal::new(new, there, correlation);
            let gain = there.value - here.value;
            let mut log_ratio = gain + reverse.log_density(old) - forward.log_density(new);
            if phase == Phase::Climbing {
                log_ratio = log_ratio.max(gain);
            }
            // The second mask refuses a NaN, which `exp` would clamp into a number.
            let chance = log_ratio.exp() & log_ratio.fill(-60.0).below(log_ratio);
            let accepted = noise.accept.below(chance);
            let theta = accepted.select(new, old);
            self.theta[pack] = theta.store();
            likelihood.by_item_from_kept(
                theta,
                accepted,
                [&scratch.current, &scratch.proposed],
                &mut scratch.sums,
            );

            if let Phase::Tuning(rate) = phase {
                let shortfall = chance.min(chance.fill(1.0)).affine(-1.0, TARGET_ACCEPTANCE);
                let tuned = correlation + shortfall * rate as f32;
                self.correlation[pack] =
                    tuned.clamp(CORRELATION_RANGE.0, CORRELATION_RANGE.1).store();
            }
        }
        scratch.sums.drain(&model.items, &block.items, self.out);
    }
}
