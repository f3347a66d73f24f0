//! The link function alone, for benchmarks.

use super::plain::PlainTerms;
use super::probit::TwoSteps;
use super::{InstructionSet, Isa, Lanes, Pack, VectorTask, LANES};

/// log Phi and its derivative at the whole packs of `values`, `passes` times over, by the fastest way
/// that the kernels have: the bare cost of the link function, against which a sweep is measured.
pub fn bare_link(instructions: InstructionSet, values: &[f32], passes: usize) {
    struct Bare<'a>(&'a [Pack], usize);

    impl VectorTask for Bare<'_> {
        type Output = ();

        #[inline(always)]
        fn run<S: Isa>(self, simd: S) {
            const ROWS: usize = 32;
            let mut rows = [PlainTerms::ZERO; ROWS];
            for packs in (0..self.1).flat_map(|_| std::hint::black_box(self.0).chunks(ROWS)) {
                let mut link = TwoSteps::new(simd);
                for (row, pack) in rows.iter_mut().zip(packs) {
                    let x = Lanes::load(simd, pack);
                    link.start(x, x.with_bits(&[1; LANES]), &mut row.log_p, &mut row.first);
                }
                for row in &mut rows[..packs.len()] {
                    link.finish(&mut row.log_p, &mut row.first);
                }
                std::hint::black_box((&rows, link.needs_mending()));
            }
        }
    }

    let whole = values.len() / LANES * LANES;
    instructions.run(Bare(bytemuck::cast_slice(&values[..whole]), passes))
}
