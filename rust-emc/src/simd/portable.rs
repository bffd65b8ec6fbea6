//! The twin that the other instruction sets must agree with.

use super::{Group, Simd};
use crate::slot::Fingerprint;

#[derive(Clone, Copy)]
pub(crate) struct Portable;

impl Simd for Portable {
    #[inline(always)]
    fn matches(self, group: &Group, fingerprint: Fingerprint) -> u32 {
        group.iter().enumerate().fold(0, |mask, (i, slot)| {
            mask | u32::from(slot.fingerprint() == fingerprint) << i
        })
    }

    /// Stable Rust has no portable prefetch.
    #[inline(always)]
    fn prefetch<T>(self, _items: &[T], _index: usize) {}
}
