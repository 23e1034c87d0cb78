//! The choice of vector instructions, made once at start-up.
#![allow(unsafe_code)]

use std::fmt;
use std::sync::LazyLock;

/// An instruction set that this CPU is known to have: holding one is what makes it sound to call
/// the kernels built for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Simd(Level);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Level {
    Scalar,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    /// Only with VBMI2, which marks the CPUs that do not slow their clock for it.
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

impl Simd {
    pub const SCALAR: Simd = Simd(Level::Scalar);

    /// What this CPU can run, slowest first.
    pub fn available() -> Vec<Simd> {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("popcnt")
        {
            let wide = is_x86_feature_detected!("avx512bw")
                && is_x86_feature_detected!("avx512vbmi")
                && is_x86_feature_detected!("avx512vbmi2")
                && is_x86_feature_detected!("avx512vnni");
            return [Simd::SCALAR, Simd(Level::Avx2)]
                .into_iter()
                .chain(wide.then_some(Simd(Level::Avx512)))
                .collect();
        }
        vec![Simd::SCALAR]
    }

    /// [`Simd::available`] for a test of every kernel: what this CPU lacks is noted as skipped.
    #[cfg(test)]
    pub(crate) fn to_test() -> Vec<Simd> {
        let available = Simd::available();
        #[cfg(target_arch = "x86_64")]
        for simd in [Simd(Level::Avx2), Simd(Level::Avx512)] {
            if !available.contains(&simd) {
                catenet_testing::skip_for_cpu(simd.name());
            }
        }
        available
    }

    #[inline]
    pub fn best() -> Simd {
        static BEST: LazyLock<Simd> =
            LazyLock::new(|| Simd::available().pop().unwrap_or(Simd::SCALAR));
        *BEST
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            Level::Scalar => "scalar",
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => "avx512",
        }
    }

    #[inline]
    pub(crate) fn level(self) -> Level {
        self.0
    }
}

impl fmt::Display for Simd {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}

/// Starts loading an address into the second-level cache, which can have more misses under way than
/// the first. Only on x86-64 does Rust have a way to say so.
#[inline(always)]
pub(crate) fn prefetch<T>(_address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 CPU has the instruction, which is only a hint.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(_address.cast());
    }
}
