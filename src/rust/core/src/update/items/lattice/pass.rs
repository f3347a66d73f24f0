//! The pass over one trait's responses at each point of the units' lattices.

use crate::kernel::{
    Adjustments, Isa, ItemSums, ItemTable, Lanes, Noise, Pack, PackLikelihood, RowBuffer,
    VectorTask, LANES,
};
use crate::math::random::Stream;
use crate::model::Level;
use crate::update::field::Field;
use crate::update::{Sweep, Workspace};

const POINTS: usize = 6;

/// The points lie within this many SDs of the mean that the equations give the trait.
const REACH: f32 = 3.3;

/// Evenly spaced points through each unit's trait, with the equations' log density at each. Any of
/// them would give the same lattice. A unit beyond the reach has its own point alone.
pub struct Points {
    position: usize,
    /// By pack and point.
    points: Vec<[[Pack; 2]; POINTS]>,
}

impl Points {
    /// The `field` is that of the trait at this position alone.
    pub fn new(level: &Level, work: &Workspace, field: &Field, position: usize) -> Self {
        let of_pack = |(pack, theta): (usize, &[Pack])| {
            let (theta, gradient, precision) =
                (&theta[position], field.gradient(0, pack), field.precision(0, 0, pack));
            let (roots, mut points) = (precision.map(f32::sqrt), [[[0.0; LANES]; 2]; POINTS]);
            let live = LANES.min(level.units() - pack * LANES);
            for (k, [values, densities]) in points.iter_mut().enumerate() {
                for lane in 0..live {
                    let own = -gradient[lane] / roots[lane];
                    let step = 2.0 * REACH * k as f32 / POINTS as f32;
                    let step = if own + step >= REACH { step - 2.0 * REACH } else { step };
                    let step = if own.abs() < REACH { step } else { 0.0 };
                    (values[lane], densities[lane]) =
                        (theta[lane] + step / roots[lane], -0.5 * (own + step).powi(2));
                }
            }
            points
        };
        Self {
            position,
            points: work.theta.chunks(level.traits.len()).enumerate().map(of_pack).collect(),
        }
    }

    /// The log-likelihood with the points summed out, and the items' sums averaged over them. With a
    /// `choice`, each unit goes to one of its points instead, and the sums are those there.
    pub fn pass(
        &self,
        sweep: Sweep,
        work: &mut Workspace,
        choice: Option<Stream>,
    ) -> (f64, Vec<f64>) {
        let level = &sweep.model.levels[work.level];
        let Workspace { table, adjustments, theta, by_block, .. } = work;
        let blocks = theta.chunks_mut(level.layout.block_packs * level.traits.len()).zip(by_block);
        let parts = sweep.map(blocks.enumerate().collect(), |(block, (theta, out))| {
            sweep.instructions.run(PassTask {
                points: self,
                level,
                table,
                adjustments,
                choice,
                block,
                theta,
                out,
            })
        });
        (parts.iter().sum(), work.total(level))
    }
}

struct PassTask<'a> {
    points: &'a Points,
    level: &'a Level,
    table: &'a ItemTable,
    adjustments: &'a Adjustments,
    choice: Option<Stream>,
    block: usize,
    theta: &'a mut [Pack],
    out: &'a mut Vec<f64>,
}

impl VectorTask for PassTask<'_> {
    type Output = f64;

    #[inline(always)]
    fn run<S: Isa>(self, simd: S) -> f64 {
        let (level, position, zero) = (self.level, self.points.position, Lanes::splat(simd, 0.0));
        let (block, mut random) = (
            &level.layout.blocks[self.block],
            self.choice.map(|stream| stream.child(self.block).open()),
        );
        let mut buffers = [(); POINTS].map(|()| RowBuffer::for_pack(level));
        let (mut sums, mut totals) = (ItemSums::new(&level.items), [0.0; 8]);
        for (pack, theta) in block.packs.clone().zip(self.theta.chunks_mut(level.traits.len())) {
            let mut likelihood = PackLikelihood::new(level, self.table, self.adjustments, pack);
            likelihood.only = Some(position);
            let (points, own) = (&self.points.points[pack], zero.with(&theta[position]));
            let (mut shares, mut peak) = ([zero; POINTS], zero.fill(f32::MIN));
            for (([values, densities], buffer), share) in
                points.iter().zip(&mut buffers).zip(&mut shares)
            {
                theta[position] = *values;
                likelihood.evaluate(simd, theta, &[], &mut buffer.rows());
                *share = likelihood.exact_by_person(simd, &buffer.rows()) + zero.with(densities);
                peak = peak.max(*share);
            }
            let mut total = zero;
            for share in &mut shares {
                *share = (*share - peak).exp();
                total += *share;
            }
            let weights = zero.with(likelihood.weights.unwrap_or(&[1.0; LANES]));
            weights.add_product_into(peak + total.ln(), &mut totals);
            let mut chosen = own;
            if let Some(random) = &mut random {
                // The first point takes what rounding leaves to no other.
                let (mut rest, mut open) =
                    (Noise::new(simd, random).fine * total, zero.below(total));
                for k in (0..POINTS).rev() {
                    let here = if k == 0 { open } else { open & rest.below(shares[k]) };
                    (rest, open, shares[k]) = (rest - shares[k], open ^ here, total & here);
                    chosen = here.select(zero.with(&points[k][0]), chosen);
                }
            }
            for (([values, _], buffer), share) in points.iter().zip(&mut buffers).zip(shares) {
                theta[position] = *values;
                let weights = (weights * share / total).store();
                let mut weighted = likelihood;
                weighted.weights = Some(&weights);
                weighted.by_item(simd, theta, (&buffer.rows(), &[]), None, &mut sums);
            }
            theta[position] = chosen.store();
        }
        sums.drain(&level.items, &block.items, self.out);
        totals.iter().map(|&x| f64::from(x)).sum()
    }
}
