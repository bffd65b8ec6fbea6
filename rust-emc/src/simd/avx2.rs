//! A group in one 256-bit compare.

#![allow(unsafe_code)]
#![expect(
    clippy::cast_possible_wrap,
    clippy::cast_sign_loss,
    reason = "the intrinsics take and give bit patterns as signed numbers"
)]

use std::arch::x86_64::{
    __m256i, _mm256_and_si256, _mm256_castsi256_ps, _mm256_cmpeq_epi32, _mm256_movemask_ps,
    _mm256_set1_epi32,
};
use std::mem;

use super::sse2::Sse2;
use super::{Group, Simd};
use crate::slot::{FINGERPRINT_MASK, Fingerprint};

/// Only [`Avx2::detect`] makes one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Avx2(());

impl Avx2 {
    pub fn detect() -> Option<Self> {
        (is_x86_feature_detected!("avx2") && is_x86_feature_detected!("bmi1")).then_some(Self(()))
    }
}

impl Simd for Avx2 {
    #[inline(always)]
    fn matches(self, group: &Group, fingerprint: Fingerprint) -> u32 {
        // SAFETY: `self` proves AVX2, and any 32 bytes are a valid vector.
        unsafe {
            let slots = mem::transmute::<Group, __m256i>(*group);
            let stored = _mm256_and_si256(slots, _mm256_set1_epi32(FINGERPRINT_MASK as i32));
            let equal = _mm256_cmpeq_epi32(stored, _mm256_set1_epi32(fingerprint.bits() as i32));
            _mm256_movemask_ps(_mm256_castsi256_ps(equal)) as u32
        }
    }

    #[inline(always)]
    fn prefetch<T>(self, items: &[T], index: usize) {
        Sse2.prefetch(items, index);
    }

    #[inline(always)]
    fn run<T, R>(self, state: &mut T, work: impl FnOnce(&mut T) -> R) -> R {
        #[target_feature(enable = "avx2,bmi1")]
        unsafe fn enabled<T, R>(state: &mut T, work: impl FnOnce(&mut T) -> R) -> R {
            work(state)
        }
        // SAFETY: `self` proves that the CPU has both features.
        unsafe { enabled(state, work) }
    }
}
