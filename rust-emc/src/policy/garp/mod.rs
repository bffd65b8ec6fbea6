//! The position-vector policies of Zadnik and Canini, "Evolution of Cache
//! Replacement Policies to Track Heavy-hitter Flows".
//!
//! A new entry goes to the insert position, pushing those behind it towards the
//! tail, where the victim drops out. A hit at position `i` moves the entry to
//! `update[i]`. LRU, SLRU and S3-LRU are three such vectors, and `garp` is one
//! that a genetic algorithm found.
//!
//! The packet rule moves a hit one further towards the head for a large packet,
//! and one less far for a small one or a FIN or RST.

mod file;
mod vector;

use std::path;

use super::parts::lines::{Lines, MAX_WAYS, ways_setting};
use super::{Insertion, Offer, Policy};
use crate::engine::Blueprint;
use crate::key::Key;
use crate::memory::Region;
use crate::settings::{ENTRIES, Setting, Settings};
use crate::simd::Simd;
use crate::slot::Slot;
use crate::spec::SpecError;
use crate::{Design, Handle, Packet};
use vector::{PAPER_WAYS, Vector};

const WAYS: Setting = ways_setting("32");

const INSERT: Setting = Setting {
    key: "insert",
    default: "auto",
    help: "position of new entries, from 0 (safest); auto scales the paper's",
};

const PACKET_RULE: Setting = Setting {
    key: "packet-rule",
    default: "off",
    help: "on: large packets promote more; small ones, FIN and RST less",
};

const POLICY: Setting = Setting {
    key: "policy",
    default: "paper",
    help: "a policy file, which also sets the ways; or the paper's vector",
};

pub(crate) const LRU: Design = Design {
    name: "lru",
    summary: "Least recently used, within a line",
    own_settings: &[ENTRIES, WAYS, PACKET_RULE],
    configure: |settings| {
        configure(settings, |settings| {
            Ok(Vector::new(ways(settings)?, 0, |_| 0))
        })
    },
};

pub(crate) const SLRU: Design = Design {
    name: "slru",
    summary: "Segmented LRU: new entries start near the tail",
    own_settings: &[ENTRIES, WAYS, INSERT, PACKET_RULE],
    configure: |settings| configure(settings, |settings| segmented(settings, 21, |_| 0)),
};

pub(crate) const S3LRU: Design = Design {
    name: "s3lru",
    summary: "Single-step segmented LRU: a hit moves up one place",
    own_settings: &[ENTRIES, WAYS, INSERT, PACKET_RULE],
    configure: |settings| {
        configure(settings, |settings| {
            segmented(settings, 7, |hit| hit.saturating_sub(1))
        })
    },
};

pub(crate) const GARP: Design = Design {
    name: "garp",
    summary: "A position vector evolved to keep heavy hitters",
    own_settings: &[ENTRIES, WAYS, POLICY, PACKET_RULE],
    configure: |settings| configure(settings, evolved),
};

fn ways(settings: &mut Settings<'_>) -> Result<u32, SpecError> {
    settings.count(WAYS.key, 2..=MAX_WAYS)
}

fn segmented(
    settings: &mut Settings<'_>,
    paper_insert: u32,
    update: fn(u32) -> u32,
) -> Result<Vector, SpecError> {
    let ways = ways(settings)?;
    let insert = settings.count_or_auto(INSERT.key, 0..=ways - 1)?;
    Ok(Vector::new(
        ways,
        insert.unwrap_or(paper_insert * ways / PAPER_WAYS),
        update,
    ))
}

fn evolved(settings: &mut Settings<'_>) -> Result<Vector, SpecError> {
    let name = settings.value(POLICY.key);
    if name == POLICY.default {
        return Ok(Vector::evolved(ways(settings)?));
    }
    settings.refuse(WAYS.key, "policy=paper, as a policy file has its own")?;
    let fail = |cause| SpecError::new(format!("policy file {name}: {cause}"));
    // The spec must mean the same to a process with another working directory.
    let path = path::absolute(name).map_err(|cause| fail(cause.to_string()))?;
    settings.record(POLICY.key, path.display());
    file::read(&path).map_err(fail)
}

fn configure(
    settings: &mut Settings<'_>,
    vector: fn(&mut Settings<'_>) -> Result<Vector, SpecError>,
) -> Result<Blueprint, SpecError> {
    fn blueprint<const PACKET_RULE: bool>(entries: u32, vector: Vector) -> Blueprint {
        Blueprint::new(move |_| {
            let lines = Lines::new(entries, vector.ways)?;
            Ok(Positional::<PACKET_RULE> { lines, vector })
        })
    }

    let entries = settings.entries()?;
    let vector = vector(settings)?;
    Ok(
        if settings.choice(PACKET_RULE.key, &[("on", true), ("off", false)])? {
            blueprint::<true>(entries, vector)
        } else {
            blueprint::<false>(entries, vector)
        },
    )
}

struct Positional<const PACKET_RULE: bool> {
    /// Each is filled from its head, without gaps.
    lines: Lines<()>,
    vector: Vector,
}

impl<const PACKET_RULE: bool> Policy for Positional<PACKET_RULE> {
    const WANTS_PACKETS: bool = PACKET_RULE;

    #[inline(always)]
    fn prefetch(&self, simd: impl Simd, key: Key) {
        self.lines.prefetch(simd, key);
    }

    #[inline(always)]
    fn lookup(&mut self, simd: impl Simd, key: Key, packet: &Packet) -> Option<Handle> {
        let mut line = self.lines.of(key)?;
        let position = line.find(simd, key.fingerprint())?;
        let handle = line.handle(position);
        let mut target = usize::from(*self.vector.update.get(position)?);
        if PACKET_RULE {
            target = target
                .saturating_add_signed(self.vector.nudge(packet))
                .min(position);
        }
        line.promote(position, target);
        handle
    }

    #[inline(always)]
    fn insert(
        &mut self,
        simd: impl Simd,
        offer: Offer<'_>,
        mut evict: impl FnMut(Slot),
    ) -> Insertion {
        let Some(mut line) = self.lines.of(offer.key) else {
            return Insertion::Declined;
        };
        if let Some(updated) = line.update(simd, offer) {
            return updated;
        }
        let last = line.empty_or_tail(simd);
        evict(
            line.push(
                last.min(self.vector.insert as usize),
                last,
                (offer.slot(), ()),
            )
            .0,
        );
        Insertion::Added
    }

    fn capacity(&self) -> usize {
        self.lines.capacity()
    }

    fn regions(&self) -> Vec<Region<'_>> {
        self.lines.regions()
    }
}
