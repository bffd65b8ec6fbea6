//! Comparing a fingerprint with a group of slots at once.
//!
//! Each instruction set has a token type, and holding a token proves that the
//! CPU can run it.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
mod neon;
mod portable;
#[cfg(target_arch = "x86_64")]
mod sse2;

use std::fmt;

use crate::slot::{Fingerprint, Slot};
pub(crate) use portable::Portable;

/// Slots compared at once: 256 bits.
pub(crate) const GROUP: usize = 8;

pub(crate) type Group = [Slot; GROUP];

pub(crate) trait Simd: Copy + Send + 'static {
    /// A mask in which bit `i` tells whether `group[i]` has the fingerprint.
    fn matches(self, group: &Group, fingerprint: Fingerprint) -> u32;

    /// Starts loading the CPU cache line of `items[index]`. Any index is harmless.
    fn prefetch<T>(self, items: &[T], index: usize);

    /// Calls `work`, compiling whatever is inlined into it for this set.
    ///
    /// `state` is an argument and not a capture, because only then does the
    /// compiler know that writing to a table leaves it alone.
    #[inline(always)]
    fn run<T, R>(self, state: &mut T, work: impl FnOnce(&mut T) -> R) -> R {
        work(state)
    }

    /// The first position in `group` that has the fingerprint.
    #[inline(always)]
    fn find(self, group: &Group, fingerprint: Fingerprint) -> Option<usize> {
        let position = self.matches(group, fingerprint).trailing_zeros() as usize;
        (position < GROUP).then_some(position)
    }
}

/// A closure that is generic over the token's type.
pub(crate) trait WithSimd {
    type Output;

    fn with(self, simd: impl Simd) -> Self::Output;
}

/// An instruction set that this CPU has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Isa(Token);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Token {
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Avx2),
    #[cfg(target_arch = "x86_64")]
    Sse2,
    #[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
    Neon,
    Portable,
}

impl Isa {
    /// Plain Rust, for any CPU.
    pub const PORTABLE: Self = Self(Token::Portable);

    /// All that this CPU has, fastest first.
    pub fn available() -> impl Iterator<Item = Self> {
        let tokens = [
            #[cfg(target_arch = "x86_64")]
            avx2::Avx2::detect().map(Token::Avx2),
            #[cfg(target_arch = "x86_64")]
            Some(Token::Sse2),
            #[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
            Some(Token::Neon),
            Some(Token::Portable),
        ];
        tokens.into_iter().flatten().map(Self)
    }

    /// The fastest that this CPU has.
    #[must_use]
    pub fn best() -> Self {
        Self::available().next().unwrap_or(Self::PORTABLE)
    }

    /// `avx2`, `sse2`, `neon` or `portable`.
    #[must_use]
    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Token::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Token::Sse2 => "sse2",
            #[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
            Token::Neon => "neon",
            Token::Portable => "portable",
        }
    }

    pub(crate) fn select<W: WithSimd>(self, work: W) -> W::Output {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Token::Avx2(avx2) => work.with(avx2),
            #[cfg(target_arch = "x86_64")]
            Token::Sse2 => work.with(sse2::Sse2),
            #[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
            Token::Neon => work.with(neon::Neon),
            Token::Portable => work.with(Portable),
        }
    }
}

impl fmt::Display for Isa {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Handle;

    struct Compare(Group, Fingerprint);

    impl WithSimd for Compare {
        type Output = u32;

        fn with(self, simd: impl Simd) -> u32 {
            simd.run(&mut (), |()| simd.matches(&self.0, self.1))
        }
    }

    #[test]
    #[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
    fn arm_uses_neon() {
        assert_eq!(Isa::best().name(), "neon");
    }

    #[test]
    fn every_instruction_set_finds_every_pattern() {
        let wanted = Fingerprint::from_top_bits(u32::MAX);
        let handle = Handle::new(Handle::MAX).unwrap();
        for differing_bit in 18..32 {
            let other = Fingerprint::from_top_bits(!(1 << differing_bit));
            for pattern in 0..1 << GROUP {
                let group = std::array::from_fn(|i| {
                    Slot::new(if pattern >> i & 1 == 1 { wanted } else { other }, handle)
                });
                for isa in Isa::available() {
                    assert_eq!(isa.select(Compare(group, wanted)), pattern, "{isa}");
                    assert_eq!(isa.select(Compare(group, Fingerprint::EMPTY)), 0, "{isa}");
                }
            }
        }
    }
}
