//! Where entries go and which ones leave.
//!
//! A policy is one file here, with a [`Policy`] and a [`Design`](crate::Design)
//! that names it, and one entry in [`DESIGNS`](crate::DESIGNS).

pub(crate) mod blp;

use crate::key::Key;
use crate::memory::Region;
use crate::simd::Simd;
use crate::{Handle, Packet};

/// What an insert did to the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Insertion {
    /// The key took an empty slot.
    Filled,
    /// The key took another key's slot.
    Evicted,
    /// The key's fingerprint was there, and has the new handle.
    Updated,
    /// The key was not stored.
    Declined,
}

/// A table and its replacement rule, one key at a time.
///
/// The methods that take a [`Simd`] run for every packet. They must be
/// `#[inline(always)]`, and must not allocate, lock or panic.
pub(crate) trait Policy: Send + 'static {
    /// If false, the [`Packet`] is all zeros and nobody spends time on it.
    const WANTS_PACKETS: bool = false;

    /// Starts loading what [`lookup`](Self::lookup) will read.
    fn prefetch(&self, simd: impl Simd, key: Key);

    fn lookup(&mut self, simd: impl Simd, key: Key, packet: &Packet) -> Option<Handle>;

    fn insert(&mut self, simd: impl Simd, key: Key, handle: Handle, packet: &Packet) -> Insertion;

    /// The most entries it can hold.
    fn capacity(&self) -> usize;

    /// All of its tables.
    fn regions(&self) -> Vec<Region<'_>>;
}
