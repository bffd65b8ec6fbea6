//! Hit rates against theory.

use rand::{Rng, SeedableRng};
use rand_distr::Zipf;
use rand_pcg::Pcg32;
use rust_emc::{Cache, Handle};

const ENTRIES: u32 = 16 * 1024;

/// The share of right answers after `warm_up` lookups.
fn hit_rate(name: &str, hashes: &[u32], warm_up: usize, mut next: impl FnMut() -> usize) -> f64 {
    const MEASURED: usize = 400_000;
    let spec = format!("{name},entries={ENTRIES}").parse().unwrap();
    let mut cache = Cache::new(&spec, 3).unwrap();
    let mut hits = 0;
    for lookup in 0..warm_up + MEASURED {
        let flow = next();
        let handle = Handle::new(u32::try_from(flow).unwrap() + 1).unwrap();
        let mut found = [None];
        cache.lookup(&[hashes[flow]], &[], &mut found);
        if found == [Some(handle)] {
            hits += usize::from(lookup >= warm_up);
        } else {
            cache.insert(&[hashes[flow]], &[], &[handle]);
        }
    }
    hits as f64 / MEASURED as f64
}

fn uniform(name: &str, hashes: &[u32]) -> f64 {
    let mut rng = Pcg32::seed_from_u64(1);
    hit_rate(name, hashes, 100 * hashes.len(), || {
        rng.random_range(0..hashes.len())
    })
}

fn random_hashes(percent_of_entries: u32) -> Vec<u32> {
    let mut rng = Pcg32::seed_from_u64(2);
    (0..ENTRIES * percent_of_entries / 100)
        .map(|_| rng.random())
        .collect()
}

#[test]
fn uniform_traffic_follows_the_spill_chain_model() {
    for (load, expected) in [
        (50, 0.9997),
        (75, 0.9899),
        (95, 0.9428),
        (125, 0.7892),
        (200, 0.5),
    ] {
        for name in ["blp", "blp-pblru"] {
            let measured = uniform(name, &random_hashes(load));
            assert!(
                (measured - expected).abs() < 0.01,
                "{name} at {load}%: {measured}"
            );
        }
    }
}

#[test]
fn hashes_with_few_varying_bits_spread_as_well_as_random_ones() {
    // Counters, constant low bits as within one receive queue, and the two
    // equal halves of a symmetric RSS key.
    for factor in [1, 1 << 4, 1 << 18, 0x1_0001] {
        let hashes: Vec<_> = (0..ENTRIES * 3 / 4).map(|flow| flow * factor).collect();
        let measured = uniform("blp", &hashes);
        assert!(measured > 0.98, "factor {factor:#x}: {measured}");
    }
}

#[test]
#[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss)]
fn pblru_beats_random_eviction_under_skew() {
    let hashes = random_hashes(400);
    let zipf = Zipf::new(hashes.len() as f64, 0.99).unwrap();
    let [random, pblru] = ["blp", "blp-pblru"].map(|name| {
        let mut rng = Pcg32::seed_from_u64(1);
        hit_rate(name, &hashes, 40 * hashes.len(), || {
            rng.sample(zipf) as usize - 1
        })
    });
    assert!(pblru > random + 0.03, "{pblru} against {random}");
}
