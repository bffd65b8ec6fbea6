//! A group in two 128-bit compares. Every x86-64 CPU has these.

#![allow(unsafe_code)]
#![expect(
    clippy::cast_possible_wrap,
    clippy::cast_sign_loss,
    reason = "the intrinsics take and give bit patterns as signed numbers"
)]

use std::arch::x86_64::{
    __m128i, _MM_HINT_T0, _mm_and_si128, _mm_castsi128_ps, _mm_cmpeq_epi32, _mm_movemask_ps,
    _mm_prefetch, _mm_set1_epi32,
};
use std::mem;

use super::{Group, Simd};
use crate::slot::{FINGERPRINT_MASK, Fingerprint};

#[derive(Clone, Copy)]
pub(crate) struct Sse2;

impl Simd for Sse2 {
    #[inline(always)]
    fn matches(self, group: &Group, fingerprint: Fingerprint) -> u32 {
        // SAFETY: x86-64 has SSE2, and any 32 bytes are two valid vectors.
        unsafe {
            let mask = _mm_set1_epi32(FINGERPRINT_MASK as i32);
            let wanted = _mm_set1_epi32(fingerprint.bits() as i32);
            let [low, high] = mem::transmute::<Group, [__m128i; 2]>(*group).map(|half| {
                let equal = _mm_cmpeq_epi32(_mm_and_si128(half, mask), wanted);
                _mm_movemask_ps(_mm_castsi128_ps(equal)) as u32
            });
            low | high << 4
        }
    }

    #[inline(always)]
    fn prefetch<T>(self, items: &[T], index: usize) {
        // SAFETY: x86-64 has SSE, and a prefetch cannot fault.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(items.as_ptr().wrapping_add(index).cast()) }
    }
}
