//! A group in two 128-bit compares. Every 64-bit ARM CPU that runs Linux has these.

#![allow(unsafe_code)]

use std::arch::aarch64::{
    uint32x4_t, vaddvq_u32, vandq_u32, vceqq_u32, vdupq_n_u32, vld1q_u32, vorrq_u32,
};
use std::arch::asm;
use std::mem;

use super::{Group, Simd};
use crate::slot::{FINGERPRINT_MASK, Fingerprint};

#[derive(Clone, Copy)]
pub(crate) struct Neon;

impl Simd for Neon {
    #[inline(always)]
    fn matches(self, group: &Group, fingerprint: Fingerprint) -> u32 {
        // There is no instruction that gathers a mask, so each lane keeps a bit of
        // its own, and the lanes are summed.
        const BITS: [[u32; 4]; 2] = [[1, 2, 4, 8], [16, 32, 64, 128]];
        // SAFETY: this module is compiled only for targets with NEON, any 32 bytes
        // are two valid vectors, and each load reads one array of four.
        unsafe {
            let (mask, wanted) = (
                vdupq_n_u32(FINGERPRINT_MASK),
                vdupq_n_u32(fingerprint.bits()),
            );
            let half = |slots, bits: [u32; 4]| {
                vandq_u32(
                    vceqq_u32(vandq_u32(slots, mask), wanted),
                    vld1q_u32(bits.as_ptr()),
                )
            };
            let [low, high] = mem::transmute::<Group, [uint32x4_t; 2]>(*group);
            vaddvq_u32(vorrq_u32(half(low, BITS[0]), half(high, BITS[1])))
        }
    }

    #[inline(always)]
    fn prefetch<T>(self, items: &[T], index: usize) {
        let address = items.as_ptr().wrapping_add(index);
        // SAFETY: a prefetch cannot fault. Stable Rust has no intrinsic for it.
        unsafe {
            asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags))
        }
    }
}
