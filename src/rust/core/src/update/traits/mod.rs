//! Each unit's traits together, by Metropolis-Hastings with a Newton proposal on the real
//! likelihood.

mod integral;
mod moves;
mod proposal;

pub use integral::{integrate_traits, Integrals};
pub use moves::MoveTuning;

use super::field::Field;
use super::{Phase, Sweep, Workspace};
use crate::kernel::{
    Isa, ItemSums, ItemTable, Lanes, Pack, PackLikelihood, RowTerms, TraitTerms, VectorTask, LANES,
};
use crate::math::triangle;
use crate::model::Level;
use crate::state::State;
use proposal::{uniforms, Proposal};

/// The range of a proposal's correlation with the current value. Below zero it is over-relaxed.
const CORRELATION_RANGE: (f32, f32) = (-0.5, 0.3);
const TARGET_ACCEPTANCE: f32 = 0.8;

/// Each unit's correlation, learned in warm-up from how often its proposals are taken.
#[derive(Debug, Clone)]
pub struct TraitTuning {
    pub correlation: Vec<Pack>,
}

impl TraitTuning {
    pub fn new(level: &Level) -> Self {
        Self { correlation: vec![[0.0; LANES]; level.packs()] }
    }
}

/// Updates the level's own traits, and returns what [`Workspace::item_sums`] would afterwards.
pub fn update_traits(
    sweep: Sweep,
    state: &mut State,
    work: &mut Workspace,
    tuning: &mut TraitTuning,
) -> Vec<f64> {
    let level = &sweep.model.levels[work.level];
    work.fill_field(sweep, state);
    let Workspace { table, offsets, field, theta, by_block, .. } = work;
    let size = level.layout.block_packs;
    let blocks =
        theta.chunks_mut(size * level.traits.len()).zip(tuning.correlation.chunks_mut(size));
    sweep.for_each(
        blocks.zip(by_block).enumerate().collect(),
        || Scratch::new(level),
        |scratch, (block, ((theta, correlation), out))| {
            let given = Given { sweep, level, table, offsets, field };
            sweep.instructions.run(BlockTask { given, block, theta, correlation, scratch, out });
        },
    );
    work.write_traits(sweep.model, state);
    work.total(level)
}

/// A pack at its current traits, or at the proposed ones.
#[derive(Clone)]
struct Point {
    theta: Vec<Pack>,
    terms: TraitTerms,
    kept: Vec<RowTerms>,
    proposal: Proposal,
}

struct Scratch {
    sums: ItemSums,
    points: [Point; 2],
    step: Vec<Pack>,
    wide: Vec<Pack>,
}

impl Scratch {
    fn new(level: &Level) -> Self {
        let packs = |count| vec![[0.0; LANES]; count];
        let point = Point {
            theta: packs(level.traits.len()),
            terms: TraitTerms::new(level.traits.len()),
            kept: vec![RowTerms::ZERO; level.layout.most_rows],
            proposal: Proposal::new(level.own),
        };
        let (step, wide) = (packs(level.own), packs(level.own));
        Self { sums: ItemSums::new(&level.items), points: [point.clone(), point], step, wide }
    }
}

#[derive(Clone, Copy)]
struct Given<'a> {
    sweep: Sweep<'a>,
    level: &'a Level,
    table: &'a ItemTable,
    offsets: &'a [Pack],
    field: &'a Field,
}

/// Starts the terms with the equations' density a `step` away from the current traits.
#[inline(always)]
fn start_terms<S: Isa>(simd: S, field: &Field, pack: usize, step: &[Pack], terms: &mut TraitTerms) {
    let mut value = Lanes::splat(simd, 0.0);
    for row in 0..step.len() {
        let start = value.with(field.gradient(row, pack));
        let mut gradient = start;
        for (column, moved) in step.iter().enumerate() {
            let precision = field.precision(row, column, pack);
            gradient = gradient - value.with(precision) * value.with(moved);
            terms.curvature[triangle(row.max(column), row.min(column))] = *precision;
        }
        terms.gradient[row] = gradient.store();
        value += (start + gradient) * value.with(&step[row]) * 0.5;
    }
    terms.value = value.store();
}

struct BlockTask<'a> {
    given: Given<'a>,
    block: usize,
    theta: &'a mut [Pack],
    correlation: &'a mut [Pack],
    scratch: &'a mut Scratch,
    out: &'a mut Vec<f64>,
}

impl VectorTask for BlockTask<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Isa>(self, simd: S) {
        let Given { sweep, level, table, offsets, field } = self.given;
        let Scratch { sums, points, step, wide } = self.scratch;
        let (block, mut random) =
            (&level.layout.blocks[self.block], sweep.stream.child(self.block).open());
        let packs = self.theta.chunks_mut(level.traits.len()).zip(self.correlation);
        for (pack, (theta, tuned)) in block.packs.clone().zip(packs) {
            let likelihood = PackLikelihood::new(level, table, offsets, pack);
            let ([pick, accept], correlation) =
                (uniforms(simd, &mut random), Lanes::load(simd, tuned));
            for (k, wide) in wide.iter_mut().enumerate() {
                *wide = pick.with(field.precision(k, k, pack)).sqrt().store();
                step[k] = [0.0; LANES];
            }
            let mut densities = [pick; 2];
            for (side, point) in points.iter_mut().enumerate() {
                for (k, (moved, from)) in point.theta.iter_mut().zip(theta.iter()).enumerate() {
                    *moved = *from;
                    if let Some(step) = step.get_mut(k) {
                        // The step as it is after rounding, which matters beside a tiny error SD.
                        pick.with(step).add_to(moved);
                        *step = (pick.with(moved) - pick.with(from)).store();
                    }
                }
                start_terms(simd, field, pack, step, &mut point.terms);
                likelihood.evaluate(simd, &point.theta, &[], &mut point.kept);
                likelihood.by_person(simd, &point.kept, &mut point.terms);
                point.proposal.aim(&point.terms, correlation);
                if side == 0 {
                    point.proposal.draw(pick, wide, &mut random, step);
                }
            }
            for (side, point) in points.iter().enumerate() {
                densities[side] =
                    point.proposal.log_density(pick.fill([1.0, -1.0][side]), wide, step);
            }
            let [here, there] = &*points;
            let gain = pick.with(&there.terms.value) - pick.with(&here.terms.value);
            let mut log_ratio = gain + densities[1] - densities[0];
            if sweep.phase == Phase::Climbing {
                log_ratio = log_ratio.max(gain);
            }
            // The second mask refuses a NaN, which `exp` would clamp into a number.
            let chance = log_ratio.exp() & log_ratio.fill(-60.0).below(log_ratio);
            let accepted = accept.below(chance);
            for (old, new) in theta.iter_mut().zip(&there.theta) {
                *old = accepted.select(pick.with(new), pick.with(old)).store();
            }
            likelihood.by_item(simd, theta, (&there.kept, &[]), Some((accepted, &here.kept)), sums);

            if let Phase::Tuning(rate) = sweep.phase {
                let shortfall = chance.min(chance.fill(1.0)).affine(-1.0, TARGET_ACCEPTANCE);
                *tuned = (correlation + shortfall * rate as f32)
                    .clamp(CORRELATION_RANGE.0, CORRELATION_RANGE.1)
                    .store();
            }
        }
        sums.drain(&level.items, &block.items, self.out);
    }
}
