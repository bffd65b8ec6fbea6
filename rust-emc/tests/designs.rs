//! What every registered design must do.

use std::collections::HashMap;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg32;
use rust_emc::{Cache, CacheSpec, DESIGNS, Handle, Isa};

fn specs(entries: u32) -> impl Iterator<Item = CacheSpec> {
    DESIGNS.iter().map(move |design| {
        format!("{},entries={entries}", design.name)
            .parse()
            .unwrap()
    })
}

fn handle(value: u32) -> Handle {
    Handle::new(value).unwrap()
}

fn lookup(cache: &mut Cache, hashes: &[u32]) -> Vec<Option<Handle>> {
    let mut found = vec![None; hashes.len()];
    cache.lookup(hashes, &[], &mut found);
    found
}

#[test]
fn the_extreme_hashes_and_handles_are_ordinary() {
    let hashes = [0, 1, u32::MAX];
    let handles = [Handle::MAX, 200_000, 1].map(handle);
    for spec in specs(64) {
        let mut cache = Cache::new(&spec, 0).unwrap();
        assert_eq!(lookup(&mut cache, &hashes), [None; 3], "{spec}");
        cache.insert(&hashes, &[], &handles);
        assert_eq!(lookup(&mut cache, &hashes), handles.map(Some), "{spec}");
    }
    assert_eq!([0, Handle::MAX + 1].map(Handle::new), [None; 2]);
}

#[test]
fn inserting_a_key_again_replaces_its_handle() {
    for spec in specs(64) {
        let mut cache = Cache::new(&spec, 0).unwrap();
        cache.insert(&[9, 9], &[], &[handle(1), handle(2)]);
        assert_eq!(lookup(&mut cache, &[9]), [Some(handle(2))], "{spec}");
        let stats = cache.stats();
        assert_eq!((stats.occupancy, stats.inserts, stats.evictions), (1, 2, 0));
    }
}

#[test]
fn any_size_fills_up_in_four_bytes_an_entry() {
    for entries in [64, 67, 1000, 4096, 100_003] {
        for name in ["blp-pblru", "blp", "sa4", "cuckoo-lite"] {
            let spec: CacheSpec = format!("{name},entries={entries}").parse().unwrap();
            let mut cache = Cache::new(&spec, 1).unwrap();
            let hashes: Vec<_> = (0..entries * 20).collect();
            cache.insert(&hashes, &[], &vec![handle(1); hashes.len()]);
            assert_eq!(cache.capacity(), entries as usize / 4 * 4, "{spec}");
            assert_eq!(cache.stats().occupancy, cache.capacity() as u64, "{spec}");
            assert_eq!(cache.bytes(), 4 * cache.capacity(), "{spec}");
        }
    }
}

#[test]
fn the_largest_size_works() {
    for spec in specs(64 << 20) {
        let mut cache = Cache::new(&spec, 1).unwrap();
        cache.insert(&[5], &[], &[handle(6)]);
        assert_eq!(lookup(&mut cache, &[5]), [Some(handle(6))], "{spec}");
        assert_eq!(cache.capacity(), 64 << 20);
    }
}

#[test]
fn slices_of_unequal_length_are_cut_to_the_shorter() {
    for spec in specs(64) {
        let mut cache = Cache::new(&spec, 1).unwrap();
        cache.insert(&[1, 2], &[], &[handle(1)]);
        let mut found = [Some(handle(9)); 3];
        cache.lookup(&[1, 2], &[], &mut found);
        assert_eq!(found, [Some(handle(1)), None, Some(handle(9))], "{spec}");
    }
}

/// Runs random batches, and returns every answer.
fn churn(spec: &CacheSpec, isa: Isa) -> Vec<Option<Handle>> {
    let mut cache = Cache::with_isa(spec, 7, isa).unwrap();
    let mut rng = Pcg32::seed_from_u64(7);
    let mut latest = HashMap::new();
    let (mut answers, mut right, mut wrong) = (Vec::new(), 0, 0);
    for _ in 0..3000 {
        let hashes: Vec<u32> = (0..rng.random_range(0..80))
            .map(|_| rng.random_range(0..1500))
            .collect();
        let found = lookup(&mut cache, &hashes);
        for (hash, found) in hashes
            .iter()
            .zip(&found)
            .filter(|(_, found)| found.is_some())
        {
            right += u32::from(latest.get(hash) == found.as_ref());
            wrong += u32::from(latest.get(hash) != found.as_ref());
        }
        for (&hash, _) in hashes
            .iter()
            .zip(&found)
            .filter(|(_, found)| found.is_none())
        {
            let new = handle(rng.random_range(1..=Handle::MAX));
            cache.insert(&[hash], &[], &[new]);
            latest.insert(hash, new);
        }
        answers.extend(found);
    }
    assert!(cache.stats().occupancy <= cache.capacity() as u64, "{spec}");
    // Only fingerprint collisions may give another key's handle: in a
    // line of 32, one lookup in 500.
    assert!(
        right > 40_000 && wrong < right / 100,
        "{spec}: {right}, {wrong}"
    );
    answers
}

#[test]
fn every_instruction_set_agrees_with_the_portable_one() {
    for spec in specs(1000) {
        let expected = churn(&spec, Isa::PORTABLE);
        for isa in Isa::available() {
            assert!(churn(&spec, isa) == expected, "{spec} differs on {isa}");
        }
    }
}
