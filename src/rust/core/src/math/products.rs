//! The products of many long columns with a few others. The columns do not fit the cache, so each is
//! read once, several at a time.

use super::{add_all, threads};
use pulp::{Arch, Simd, WithSimd};

/// Running sums in single precision are this many lanes wide, and cover this many units.
const WIDTH: usize = 16;
const BLOCK: usize = 2048;
const COLUMNS_PER_PASS: usize = 4;

/// The products of some columns with one other.
struct Pass<'a>([&'a [f32]; COLUMNS_PER_PASS], &'a [f32]);

impl WithSimd for Pass<'_> {
    type Output = [f64; COLUMNS_PER_PASS];

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let (Self(columns, other), mut sums) = (self, [[0.0; WIDTH]; COLUMNS_PER_PASS]);
        for (first, other) in (0..).step_by(WIDTH).zip(other.chunks_exact(WIDTH)) {
            for (sums, column) in sums.iter_mut().zip(columns) {
                let column = S::as_simd_f32s(&column[first..first + WIDTH]).0;
                let pairs = column.iter().zip(S::as_simd_f32s(other).0);
                for (sum, (&x, &y)) in S::as_mut_simd_f32s(sums).0.iter_mut().zip(pairs) {
                    *sum = simd.add_f32s(*sum, simd.mul_f32s(x, y));
                }
            }
        }
        let whole = other.len() / WIDTH * WIDTH;
        std::array::from_fn(|k| {
            let rest = columns[k][whole..].iter().zip(&other[whole..]).map(|(x, y)| x * y);
            sums[k].into_iter().chain(rest).map(f64::from).sum()
        })
    }
}

/// By column, then by each of the `others`. They do not depend on the threads.
pub fn products(columns: &[&[f32]], others: &[&[f32]], parallel: bool) -> Vec<f64> {
    let units = others.first().map_or(0, |other| other.len());
    let of_block = |first: usize| {
        let (block, mut sums) = (first..units.min(first + BLOCK), Vec::new());
        for some in columns.chunks(COLUMNS_PER_PASS) {
            let padded = std::array::from_fn(|k| &some[k.min(some.len() - 1)][block.clone()]);
            let start = sums.len();
            sums.resize(start + some.len() * others.len(), 0.0);
            for (k, other) in others.iter().enumerate() {
                let found = Arch::new().dispatch(Pass(padded, &other[block.clone()]));
                let places = sums[start + k..].iter_mut().step_by(others.len());
                places.zip(found).for_each(|(sum, found)| *sum = found);
            }
        }
        sums
    };
    let by_block = threads::map(parallel, (0..units).step_by(BLOCK).collect(), of_block);
    add_all(columns.len() * others.len(), &by_block)
}
