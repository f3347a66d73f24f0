//! What some items' responses say of loadings on traits that those items may lack.

use crate::kernel::{Isa, Lanes, Pack, PackLikelihood, RowBuffer, VectorTask, LANES};
use crate::math::{add_all, triangle};
use crate::model::Level;
use crate::update::{Sweep, Workspace};

/// For each of the `items`: its log-likelihood; the gradient in a loading on each of the traits at
/// these `positions`; and the lower triangle of the curvature in those.
pub fn leaks(
    sweep: Sweep,
    work: &Workspace,
    items: &[usize],
    positions: &[usize],
) -> Vec<Vec<f64>> {
    let level = &sweep.model.levels[work.level];
    let mut wanted = vec![false; level.items.count()];
    items.iter().for_each(|&item| wanted[item] = true);
    let parts = sweep.map(level.layout.blocks.iter().collect(), |block| {
        let packs = block.packs.clone();
        sweep.instructions.run(LeakTask { level, work, items, wanted: &wanted, positions, packs })
    });
    add_all(parts[0].len(), &parts).chunks(width(positions)).map(<[f64]>::to_vec).collect()
}

fn width(positions: &[usize]) -> usize {
    1 + positions.len() + triangle(positions.len(), 0)
}

struct LeakTask<'a> {
    level: &'a Level,
    work: &'a Workspace,
    /// In increasing order.
    items: &'a [usize],
    wanted: &'a [bool],
    positions: &'a [usize],
    packs: std::ops::Range<usize>,
}

impl LeakTask<'_> {
    #[inline(always)]
    fn add<S: Isa>(
        &self,
        weights: Lanes<S>,
        terms: &[Pack; 3],
        theta: &[Pack],
        totals: &mut [[f32; 8]],
    ) {
        weights.add_product_into(weights.with(&terms[0]), &mut totals[0]);
        for (row, &position) in self.positions.iter().enumerate() {
            let weighted = weights * weights.with(&theta[position]);
            weighted.add_product_into(weights.with(&terms[1]), &mut totals[1 + row]);
            let bend = weighted * weights.with(&terms[2]);
            for (column, &other) in self.positions[..=row].iter().enumerate() {
                let entry = 1 + self.positions.len() + triangle(row, column);
                bend.add_product_into(weights.with(&theta[other]), &mut totals[entry]);
            }
        }
    }
}

impl VectorTask for LeakTask<'_> {
    type Output = Vec<f64>;

    #[inline(always)]
    fn run<S: Isa>(self, simd: S) -> Vec<f64> {
        let Self { level, work, items, wanted, .. } = self;
        let (layout, traits, width) = (&level.layout, level.traits.len(), width(self.positions));
        let (mut buffer, mut by_row) =
            (RowBuffer::for_pack(level), vec![[[0.0; LANES]; 3]; layout.most_rows]);
        let mut totals = vec![[0.0; 8]; items.len() * width];
        for pack in self.packs.clone() {
            let likelihood = PackLikelihood::new(level, &work.table, &work.adjustments, pack);
            let (theta, mut rows) = (&work.theta[pack * traits..][..traits], buffer.rows());
            likelihood.evaluate(simd, theta, wanted, &mut rows);
            likelihood.by_response(simd, theta, &rows, &mut by_row);
            let (weights, mut terms) = (likelihood.weights.unwrap_or(&[1.0; LANES]), by_row.iter());
            for segment in &layout.segments[layout.packs[pack].segments.clone()] {
                for (row, terms) in segment.rows.clone().zip(&mut terms) {
                    if !segment.mixed {
                        if let Ok(k) = items.binary_search(&(layout.shared[row].item as usize)) {
                            self.add(
                                Lanes::load(simd, weights),
                                terms,
                                theta,
                                &mut totals[k * width..],
                            );
                        }
                        continue;
                    }
                    for (k, &item) in items.iter().enumerate() {
                        let (cells, mut chosen) = (level.items.get(item).cells(), [0.0; LANES]);
                        for (lane, &cell) in layout.mixed[row].iter().enumerate() {
                            chosen[lane] =
                                if cells.contains(&(cell as usize)) { weights[lane] } else { 0.0 };
                        }
                        self.add(
                            Lanes::load(simd, &chosen),
                            terms,
                            theta,
                            &mut totals[k * width..],
                        );
                    }
                }
            }
        }
        totals.iter().map(|lanes| lanes.iter().map(|&x| f64::from(x)).sum()).collect()
    }
}
