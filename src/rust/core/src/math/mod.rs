//! Scalar numerical tools shared by the updates.

pub mod gaussian;
pub mod normal;
pub mod random;
pub mod response;
pub mod slice;
pub mod threads;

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

/// The inner product, in eight running sums so that it compiles to vector instructions.
#[inline(always)]
pub fn dot<T: Copy + Into<f64>>(left: &[T], right: &[T]) -> f64 {
    let mut sums = [0.0; 8];
    let (left, right) = (left.chunks_exact(8), right[..left.len()].chunks_exact(8));
    let mut total = 0.0;
    for (&x, &y) in left.remainder().iter().zip(right.remainder()) {
        total += x.into() * y.into();
    }
    for (left, right) in left.zip(right) {
        for k in 0..8 {
            sums[k] += left[k].into() * right[k].into();
        }
    }
    total + sums.iter().sum::<f64>()
}

pub fn sum(values: &[f32]) -> f64 {
    let (mut sums, chunks) = ([0.0; 8], values.chunks_exact(8));
    let rest: f64 = chunks.remainder().iter().map(|&x| f64::from(x)).sum();
    for chunk in chunks {
        sums.iter_mut().zip(chunk).for_each(|(sum, &x)| *sum += f64::from(x));
    }
    rest + sums.iter().sum::<f64>()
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
