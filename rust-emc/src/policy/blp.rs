//! 2-4 Bounded Linear Probing, with random eviction or Probabilistic Bubble LRU
//! (Zhou, Yu, Kaminsky and Andersen, USENIX ATC 2020).
//!
//! A key lives in its own bucket of four slots or in the next, so one 256-bit
//! load sees all eight places. The last bucket is a buffer: no key starts there,
//! and so no lookup wraps around. A new key takes the first empty place, or
//! else evicts; nothing is ever displaced.
//!
//! Under PBLRU a slot's position in its bucket is its rank. One hit in `bubble`
//! swaps the entry with the one above, and the victim is the bottom entry of
//! either bucket. Entries never bubble into another bucket, because a slot does
//! not tell which two are its own.

use super::{Insertion, Policy};
use crate::engine::Blueprint;
use crate::key::Key;
use crate::memory::{Region, Table};
use crate::rng::Rng;
use crate::settings::{ENTRIES, Setting, Settings};
use crate::simd::{GROUP, Group, Simd};
use crate::slot::{Fingerprint, Slot};
use crate::spec::SpecError;
use crate::{Design, Handle, Packet};

const WAYS: usize = 4;

const BUBBLE: Setting = Setting {
    key: "bubble",
    default: "1",
    help: "PBLRU promotes one hit in this many, from 1 to 1k",
};

const EVICT: Setting = Setting {
    key: "evict",
    default: "random",
    help: "random or pblru",
};

pub(crate) const BLP_PBLRU: Design = Design {
    name: "blp-pblru",
    summary: "2-4 Bounded Linear Probing with Probabilistic Bubble LRU",
    settings: &[ENTRIES, BUBBLE],
    configure: |settings| configure(settings.entries()?, true, settings),
};

pub(crate) const BLP: Design = Design {
    name: "blp",
    summary: "2-4 Bounded Linear Probing with random eviction",
    settings: &[ENTRIES, EVICT, BUBBLE],
    configure: |settings| {
        let entries = settings.entries()?;
        let pblru = settings.choice(EVICT.key, &[("random", false), ("pblru", true)])?;
        configure(entries, pblru, settings)
    },
};

fn configure(
    entries: u32,
    pblru: bool,
    settings: &mut Settings<'_>,
) -> Result<Blueprint, SpecError> {
    if pblru {
        let period = settings.count(BUBBLE.key, 1..=1024)? as usize;
        Ok(Blueprint::new(move |rng| {
            Blp::new(entries, Pblru::new(period, rng))
        }))
    } else {
        settings.refuse(BUBBLE.key, "evict=pblru")?;
        Ok(Blueprint::new(move |rng| Blp::new(entries, Random(rng))))
    }
}

trait Eviction: Send + 'static {
    fn on_hit(&mut self, places: &mut Group, position: usize);
    fn victim(&mut self) -> usize;
}

struct Random(Rng);

impl Eviction for Random {
    #[inline(always)]
    fn on_hit(&mut self, _: &mut Group, _: usize) {}

    #[inline(always)]
    fn victim(&mut self) -> usize {
        self.0.below(GROUP)
    }
}

struct Pblru {
    period: usize,
    hits_to_skip: usize,
    rng: Rng,
}

impl Pblru {
    fn new(period: usize, rng: Rng) -> Self {
        Self {
            period,
            hits_to_skip: 0,
            rng,
        }
    }
}

impl Eviction for Pblru {
    #[inline(always)]
    fn on_hit(&mut self, places: &mut Group, position: usize) {
        if self.hits_to_skip > 0 {
            self.hits_to_skip -= 1;
            return;
        }
        // A fixed gap could lock onto periodic traffic, and always promote the
        // same few flows.
        if self.period > 1 {
            self.hits_to_skip = self.rng.below(2 * self.period - 1);
        }
        places.swap(position, position - usize::from(position % WAYS != 0));
    }

    #[inline(always)]
    fn victim(&mut self) -> usize {
        // Mostly in the second bucket: its own keys can move on to a third, so
        // the table finds its empty slots sooner.
        if self.rng.below(4) == 0 {
            WAYS - 1
        } else {
            GROUP - 1
        }
    }
}

struct Blp<E> {
    slots: Table<Slot>,
    /// All buckets but the buffer.
    home_buckets: u32,
    eviction: E,
}

impl<E> Blp<E> {
    #[expect(clippy::cast_possible_truncation, reason = "WAYS is 4")]
    fn new(entries: u32, eviction: E) -> Result<Self, crate::AllocError> {
        let buckets = entries / WAYS as u32;
        Ok(Self {
            slots: Table::zeroed(buckets as usize * WAYS)?,
            home_buckets: buckets - 1,
            eviction,
        })
    }

    #[inline(always)]
    fn first_place(&self, key: Key) -> usize {
        key.bucket(self.home_buckets) * WAYS
    }
}

impl<E: Eviction> Policy for Blp<E> {
    #[inline(always)]
    fn prefetch(&self, simd: impl Simd, key: Key) {
        let first = self.first_place(key);
        // One pair of buckets in four straddles two CPU cache lines.
        if let Some([own, .., next]) = self.slots.get(first..first + GROUP) {
            simd.prefetch(own);
            simd.prefetch(next);
        }
    }

    #[inline(always)]
    fn lookup(&mut self, simd: impl Simd, key: Key, _: &Packet) -> Option<Handle> {
        let first = self.first_place(key);
        let places = self.slots.get_mut(first..)?.first_chunk_mut()?;
        let position = simd.find(places, key.fingerprint())?;
        let handle = places.get(position)?.handle();
        self.eviction.on_hit(places, position);
        handle
    }

    #[inline(always)]
    fn insert(&mut self, simd: impl Simd, key: Key, handle: Handle, _: &Packet) -> Insertion {
        let first = self.first_place(key);
        let Some(places) = self.slots.get_mut(first..).and_then(<[_]>::first_chunk_mut) else {
            return Insertion::Declined;
        };
        let (position, insertion) = if let Some(same) = simd.find(places, key.fingerprint()) {
            (same, Insertion::Updated)
        } else if let Some(empty) = simd.find(places, Fingerprint::EMPTY) {
            (empty, Insertion::Filled)
        } else {
            (self.eviction.victim(), Insertion::Evicted)
        };
        if let Some(slot) = places.get_mut(position) {
            *slot = Slot::new(key.fingerprint(), handle);
        }
        insertion
    }

    fn capacity(&self) -> usize {
        self.slots.len()
    }

    fn regions(&self) -> Vec<Region<'_>> {
        vec![self.slots.region()]
    }
}
