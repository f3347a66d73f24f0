//! Sums and updates of long vectors. No result depends on the instruction set.

use pulp::{Arch, Simd, WithSimd};
use std::borrow::Cow;
use std::ops::{AddAssign, Mul};

/// Evaluates a loop over many values on the widest vectors there are. Only what is inlined into it
/// gains.
macro_rules! widely {
    ($work:expr) => {
        crate::math::dispatch(
            #[inline(always)]
            || $work,
        )
    };
}
pub(crate) use widely;

/// The bound makes the closure one that is called once; any other would not be inlined.
#[inline(always)]
pub fn dispatch<T>(work: impl FnOnce() -> T) -> T {
    Arch::new().dispatch(work)
}

/// Running sums, each of every sixteenth term.
const WIDTH: usize = 16;

/// The sums of `left`, or of its products with `right`. The compiler would leave them scalar.
struct RunningSums<'a, T, const PRODUCTS: bool> {
    left: &'a [T],
    right: &'a [T],
}

impl<T: Copy + Into<f64>, const PRODUCTS: bool> WithSimd for RunningSums<'_, T, PRODUCTS> {
    type Output = [f64; WIDTH];

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> [f64; WIDTH] {
        let mut sums = [0.0; WIDTH];
        for (left, right) in self.left.chunks_exact(WIDTH).zip(self.right.chunks_exact(WIDTH)) {
            let [mut x, mut y] = [[0.0; WIDTH]; 2];
            for k in 0..WIDTH {
                (x[k], y[k]) = (left[k].into(), right[k].into());
            }
            let pairs = S::as_simd_f64s(&x).0.iter().zip(S::as_simd_f64s(&y).0);
            for (sum, (&x, &y)) in S::as_mut_simd_f64s(&mut sums).0.iter_mut().zip(pairs) {
                *sum = simd.add_f64s(*sum, if PRODUCTS { simd.mul_f64s(x, y) } else { x });
            }
        }
        sums
    }
}

impl<T: Copy + Into<f64>, const PRODUCTS: bool> RunningSums<'_, T, PRODUCTS> {
    #[inline(always)]
    fn total(self) -> f64 {
        let whole = self.left.len() / WIDTH * WIDTH;
        let term = |(&x, &y): (&T, &T)| if PRODUCTS { x.into() * y.into() } else { x.into() };
        let rest: f64 = self.left[whole..].iter().zip(&self.right[whole..]).map(term).sum();
        if whole == 0 {
            return rest;
        }
        let sums = Arch::new().dispatch(self);
        rest + (0..4).map(|k| (sums[k] + sums[k + 4]) + (sums[k + 8] + sums[k + 12])).sum::<f64>()
    }
}

#[inline]
pub fn dot<T: Copy + Into<f64>>(left: &[T], right: &[T]) -> f64 {
    RunningSums::<T, true> { left, right: &right[..left.len()] }.total()
}

pub fn sum(values: &[f32]) -> f64 {
    RunningSums::<f32, false> { left: values, right: values }.total()
}

/// Each value times its weight, if there are weights. They repeat for each row of values.
pub fn weighted<'a, T: Copy + Mul<Output = T>>(values: &'a [T], weights: &[T]) -> Cow<'a, [T]> {
    if weights.is_empty() {
        values.into()
    } else {
        values.iter().zip(weights.iter().cycle()).map(|(&value, &weight)| value * weight).collect()
    }
}

/// `target += factor * source`.
#[inline(always)]
pub fn add_scaled<T: Copy + AddAssign + Mul<Output = T>>(
    target: &mut [T],
    factor: T,
    source: &[T],
) {
    /// For fewer values, choosing the instructions costs more than it saves.
    const MANY: usize = 32;

    #[inline(always)]
    fn add<T: Copy + AddAssign + Mul<Output = T>>(target: &mut [T], factor: T, source: &[T]) {
        for (target, &source) in target.iter_mut().zip(source) {
            *target += factor * source;
        }
    }
    if source.len() < MANY {
        add(target, factor, source)
    } else {
        widely!(add(target, factor, source))
    }
}

/// The sum of vectors of this length, added in their order.
pub fn add_all(length: usize, parts: &[Vec<f64>]) -> Vec<f64> {
    let mut total = vec![0.0; length];
    parts.iter().for_each(|part| add_scaled(&mut total, 1.0, part));
    total
}
