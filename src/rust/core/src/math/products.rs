//! The products of many long columns with a few others. The columns do not fit the cache, so each is
//! read once, several at a time.

use super::{add_scaled, threads, widely};

/// Running sums in single precision are this many lanes wide, and cover this many units.
const WIDTH: usize = 16;
const BLOCK: usize = 2048;
const COLUMNS_PER_PASS: usize = 4;

#[inline(always)]
fn of_some(columns: [&[f32]; COLUMNS_PER_PASS], other: &[f32]) -> [f64; COLUMNS_PER_PASS] {
    let (mut sums, whole) = ([[0.0; WIDTH]; COLUMNS_PER_PASS], other.len() / WIDTH * WIDTH);
    for (first, other) in (0..).step_by(WIDTH).zip(other.chunks_exact(WIDTH)) {
        for (sums, column) in sums.iter_mut().zip(columns) {
            let column = &column[first..first + WIDTH];
            for k in 0..WIDTH {
                sums[k] += column[k] * other[k];
            }
        }
    }
    std::array::from_fn(|k| {
        let rest = columns[k][whole..].iter().zip(&other[whole..]).map(|(x, y)| x * y);
        sums[k].into_iter().chain(rest).map(f64::from).sum()
    })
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
                let found = widely!(of_some(padded, &other[block.clone()]));
                let places = sums[start + k..].iter_mut().step_by(others.len());
                places.zip(found).for_each(|(sum, found)| *sum = found);
            }
        }
        sums
    };
    let mut total = vec![0.0; columns.len() * others.len()];
    for sums in threads::map(parallel, (0..units).step_by(BLOCK).collect(), of_block) {
        add_scaled(&mut total, 1.0, &sums);
    }
    total
}
