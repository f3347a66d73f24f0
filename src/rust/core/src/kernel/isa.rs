//! The choice of instruction set at run time, and the few operations that pulp's `Simd` lacks.

use crate::math::{Pack, LANES};
use bytemuck::{cast, Pod};
use pulp::{NullaryFnOnce, Scalar256b, Simd, WithSimd};

pub trait Isa: Simd {
    /// As many native vectors as hold one pack.
    type Wide: Pod + AsRef<[Self::f32s]> + AsMut<[Self::f32s]>;

    /// `table[index]` in each lane, from the lowest three bits of the index.
    fn lookup(self, table: &[f32; 8], index: Self::f32s) -> Self::f32s;
    /// Whether the sign bit of any lane is set.
    fn any_negative(self, value: Self::f32s) -> bool;
    fn sqrt(self, value: Self::f32s) -> Self::f32s;

    /// `a * b + c`, fused where the processor can.
    #[inline(always)]
    fn product_plus(self, a: Self::f32s, b: Self::f32s, c: Self::f32s) -> Self::f32s {
        self.mul_add_e_f32s(a, b, c)
    }

    /// Runs a whole pass over a pack's rows, which is compiled once for all its callers.
    #[inline(never)]
    fn once<R>(self, pass: impl FnOnce() -> R) -> R {
        self.vectorize(Unbound(pass))
    }

    /// Runs a long kernel within a pass. The portable set compiles it once, since a copy at each use
    /// would double the library's size. The others keep it in their registers.
    #[inline(always)]
    fn apart<R>(self, kernel: impl FnOnce() -> R) -> R {
        kernel()
    }

    /// Asks for a value to be brought into the cache.
    #[inline(always)]
    fn prefetch<T>(self, _: &T) {}

    /// The same for a pack that starts at a line of the cache.
    #[inline(always)]
    fn prefetch_pack(self, pack: &Pack) {
        self.prefetch(&pack[0]);
        self.prefetch(&pack[LANES / 2]);
    }

    /// `yes` where all bits of the mask are set, and `no` where none is.
    #[inline(always)]
    fn blend(self, mask: Self::f32s, yes: Self::f32s, no: Self::f32s) -> Self::f32s {
        self.xor_f32s(no, self.and_f32s(mask, self.xor_f32s(yes, no)))
    }
}

/// [`Isa::apart`] with a closure that is always inlined.
macro_rules! apart {
    ($simd:expr, $kernel:expr) => {
        $simd.apart(
            #[inline(always)]
            || $kernel,
        )
    };
}
pub(super) use apart;

/// The same for [`Isa::once`].
macro_rules! once {
    ($simd:expr, $pass:expr) => {
        $simd.once(
            #[inline(always)]
            || $pass,
        )
    };
}
pub(super) use once;

/// A closure that has its instruction set already.
struct Unbound<F>(F);

impl<R, F: FnOnce() -> R> WithSimd for Unbound<F> {
    type Output = R;

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) -> R {
        self.0()
    }
}

impl Isa for Scalar256b {
    type Wide = [Self::f32s; LANES / 8];

    /// pulp would fuse them by a call for each lane.
    #[inline(always)]
    fn product_plus(self, a: Self::f32s, b: Self::f32s, c: Self::f32s) -> Self::f32s {
        self.add_f32s(self.mul_f32s(a, b), c)
    }

    #[inline(never)]
    fn apart<R>(self, kernel: impl FnOnce() -> R) -> R {
        kernel()
    }

    #[inline(always)]
    fn lookup(self, table: &[f32; 8], index: Self::f32s) -> Self::f32s {
        cast(cast::<_, [u32; 8]>(index).map(|index| table[index as usize & 7]))
    }

    #[inline(always)]
    fn any_negative(self, value: Self::f32s) -> bool {
        cast::<_, [i32; 8]>(value).iter().fold(0, |all, x| all | x) < 0
    }

    #[inline(always)]
    fn sqrt(self, value: Self::f32s) -> Self::f32s {
        cast(cast::<_, [f32; 8]>(value).map(f32::sqrt))
    }
}

#[cfg(target_arch = "x86_64")]
impl Isa for pulp::x86::V3 {
    type Wide = [Self::f32s; LANES / 8];

    #[inline(always)]
    fn lookup(self, table: &[f32; 8], index: Self::f32s) -> Self::f32s {
        cast(self.avx2._mm256_permutevar8x32_ps(cast(*table), cast(index)))
    }

    #[inline(always)]
    fn any_negative(self, value: Self::f32s) -> bool {
        self.avx._mm256_movemask_ps(cast(value)) != 0
    }

    #[inline(always)]
    fn sqrt(self, value: Self::f32s) -> Self::f32s {
        cast(self.avx._mm256_sqrt_ps(cast(value)))
    }

    #[inline(always)]
    fn prefetch<T>(self, value: &T) {
        self.sse._mm_prefetch::<{ core::arch::x86_64::_MM_HINT_T0 }>((value as *const T).cast());
    }

    #[inline(always)]
    fn blend(self, mask: Self::f32s, yes: Self::f32s, no: Self::f32s) -> Self::f32s {
        cast(self.avx._mm256_blendv_ps(cast(no), cast(yes), cast(mask)))
    }
}

#[cfg(target_arch = "aarch64")]
impl Isa for pulp::aarch64::Neon {
    type Wide = [Self::f32s; LANES / 4];

    #[inline(always)]
    fn lookup(self, table: &[f32; 8], index: Self::f32s) -> Self::f32s {
        // The instruction picks bytes: entry k is the bytes 4k to 4k + 3.
        let neon = self.neon;
        let entry = neon.vandq_u32(pulp::cast(index), neon.vdupq_n_u32(7));
        let bytes = neon.vmlaq_n_u32(neon.vdupq_n_u32(0x0302_0100), entry, 0x0404_0404);
        let table = core::arch::aarch64::uint8x16x2_t(
            pulp::cast([table[0], table[1], table[2], table[3]]),
            pulp::cast([table[4], table[5], table[6], table[7]]),
        );
        pulp::cast(neon.vqtbl2q_u8(table, pulp::cast(bytes)))
    }

    #[inline(always)]
    fn any_negative(self, value: Self::f32s) -> bool {
        self.neon.vmaxvq_u32(pulp::cast(value)) >= 1 << 31
    }

    #[inline(always)]
    fn sqrt(self, value: Self::f32s) -> Self::f32s {
        pulp::cast(self.neon.vsqrtq_f32(pulp::cast(value)))
    }
}

/// Work that is compiled once for each instruction set.
pub trait VectorTask {
    type Output;
    fn run<S: Isa>(self, simd: S) -> Self::Output;
}

struct Bound<S, T>(S, T);

impl<S: Isa, T: VectorTask> NullaryFnOnce for Bound<S, T> {
    type Output = T::Output;

    #[inline(always)]
    fn call(self) -> T::Output {
        self.1.run(self.0)
    }
}

#[derive(Debug, Clone, Copy)]
pub enum InstructionSet {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    #[cfg(target_arch = "aarch64")]
    Neon(pulp::aarch64::Neon),
}

impl InstructionSet {
    /// The fastest set that this processor has.
    pub fn detect() -> Self {
        #[cfg(target_arch = "x86_64")]
        if let Some(simd) = pulp::x86::V3::try_new() {
            return Self::Avx2(simd);
        }
        #[cfg(target_arch = "aarch64")]
        if let Some(simd) = pulp::aarch64::Neon::try_new() {
            return Self::Neon(simd);
        }
        Self::Portable
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "AVX2",
            #[cfg(target_arch = "aarch64")]
            Self::Neon(_) => "NEON",
        }
    }

    pub(crate) fn run<T: VectorTask>(self, task: T) -> T::Output {
        match self {
            Self::Portable => Bound(Scalar256b, task).call(),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(simd) => simd.vectorize(Bound(simd, task)),
            #[cfg(target_arch = "aarch64")]
            Self::Neon(simd) => simd.vectorize(Bound(simd, task)),
        }
    }
}
