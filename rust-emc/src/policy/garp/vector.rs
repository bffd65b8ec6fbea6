//! One replacement policy in GARP's terms.

use crate::Packet;
use crate::policy::parts::lines::MAX_WAYS;

/// The length of the paper's lines.
pub const PAPER_WAYS: u32 = 32;

/// The paper's Figure 1, evolved on a MAWI trace.
const PAPER_INSERT: u32 = 18;
const PAPER_UPDATE: [u32; PAPER_WAYS as usize] = [
    0, 0, 0, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 13, 14, 14, 15, 15, 15, 16, 16, 16, 17, 18,
    18, 18, 20, 22, 22, 22,
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Vector {
    pub ways: u32,
    pub insert: u32,
    /// No entry is above its index: a hit never demotes.
    pub update: [u8; MAX_WAYS as usize],
    /// The packet rule's bounds, in bytes.
    pub small_below: u32,
    pub large_above: u32,
}

impl Vector {
    pub fn new(ways: u32, insert: u32, update: impl Fn(u32) -> u32) -> Self {
        let mut vector = Self {
            ways,
            insert,
            update: [0; MAX_WAYS as usize],
            small_below: 360,
            large_above: 1000,
        };
        for (target, position) in vector.update.iter_mut().zip(0..ways) {
            *target = u8::try_from(update(position).min(position)).unwrap_or(0);
        }
        vector
    }

    /// The paper's, stretched or shrunk to `ways` so that every hit still gains.
    pub fn evolved(ways: u32) -> Self {
        Self::new(ways, PAPER_INSERT * ways / PAPER_WAYS, |position| {
            let in_paper = PAPER_UPDATE.get((position * PAPER_WAYS / ways) as usize);
            (in_paper.unwrap_or(&0) * ways / PAPER_WAYS).min(position.saturating_sub(1))
        })
    }

    /// What the packet rule adds to a hit's new position.
    #[inline(always)]
    pub fn nudge(&self, packet: &Packet) -> isize {
        const FIN_OR_RST: u16 = 0x01 | 0x04;
        if packet.tcp_flags & FIN_OR_RST != 0 || packet.length < self.small_below {
            1
        } else {
            -isize::from(packet.length > self.large_above)
        }
    }
}
