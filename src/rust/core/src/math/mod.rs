//! Scalar numerical tools shared by the updates.

pub mod gaussian;
pub mod normal;
pub mod random;
pub mod response;
pub mod slice;
pub mod threads;

/// A vector that is mostly short, and made too often to be put on the heap each time.
pub type Short = smallvec::SmallVec<[f64; 9]>;

/// Position of row `row` and column `column <= row` in a lower triangle stored row by row.
pub fn triangle(row: usize, column: usize) -> usize {
    row * (row + 1) / 2 + column
}

pub fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (count, sum) = values.fold((0usize, 0.0), |(n, sum), value| (n + 1, sum + value));
    sum / count.max(1) as f64
}

/// The log of a product of positive factors, with one logarithm per overflow instead of per factor.
pub fn log_product(factors: &[f64]) -> f64 {
    let (mut product, mut total) = (1.0_f64, 0.0);
    for &factor in factors {
        product *= factor;
        if !(1e-150..1e150).contains(&product) {
            total += product.ln();
            product = 1.0;
        }
    }
    total + product.ln()
}

/// A row of a matrix that this crate made, and that is therefore stored row by row.
#[inline(always)]
pub fn row(matrix: &ndarray::Array2<f64>, index: usize) -> &[f64] {
    &matrix.as_slice().unwrap_or(&[])[index * matrix.ncols()..][..matrix.ncols()]
}

#[inline(always)]
pub fn row_mut(matrix: &mut ndarray::Array2<f64>, index: usize) -> &mut [f64] {
    let width = matrix.ncols();
    &mut matrix.as_slice_mut().unwrap_or(&mut [])[index * width..][..width]
}

/// Runs a loop over many values on the widest vectors there are, which changes no result.
#[inline(always)]
pub fn widely<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(work)
}

/// The sum of `term` over pairs, in running sums that compile to vector instructions.
#[inline(always)]
fn sum_pairs<T: Copy + Into<f64>>(left: &[T], right: &[T], term: impl Fn(f64, f64) -> f64) -> f64 {
    const WIDTH: usize = 16;
    let (left, right) = (left.chunks_exact(WIDTH), right[..left.len()].chunks_exact(WIDTH));
    let rest = left.remainder().iter().zip(right.remainder());
    let total: f64 = rest.map(|(&x, &y)| term(x.into(), y.into())).sum();
    if left.len() == 0 {
        return total;
    }
    widely(
        #[inline(always)]
        || {
            let mut sums = [0.0; WIDTH];
            for (left, right) in left.zip(right) {
                for k in 0..WIDTH {
                    sums[k] += term(left[k].into(), right[k].into());
                }
            }
            total
                + (0..4)
                    .map(|k| (sums[k] + sums[k + 4]) + (sums[k + 8] + sums[k + 12]))
                    .sum::<f64>()
        },
    )
}

#[inline]
pub fn dot<T: Copy + Into<f64>>(left: &[T], right: &[T]) -> f64 {
    sum_pairs(left, right, |x, y| x * y)
}

pub fn sum(values: &[f32]) -> f64 {
    sum_pairs(values, values, |x, _| x)
}

/// Each value times its weight, if there are weights. They repeat for each row of values.
pub fn weighted<'a, T: Copy + std::ops::Mul<Output = T>>(
    values: &'a [T],
    weights: &[T],
) -> std::borrow::Cow<'a, [T]> {
    if weights.is_empty() {
        values.into()
    } else {
        values.iter().zip(weights.iter().cycle()).map(|(&value, &weight)| value * weight).collect()
    }
}

/// `target += factor * source`.
#[inline(always)]
pub fn add_scaled(target: &mut [f64], factor: f64, source: &[f64]) {
    for (target, source) in target.iter_mut().zip(source) {
        *target += factor * source;
    }
}

pub fn log_sum_exp(terms: &[f64]) -> f64 {
    let peak = terms.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    peak + terms.iter().map(|term| (term - peak).exp()).sum::<f64>().ln()
}
