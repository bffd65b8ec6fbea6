//! The papers' measures, on captures small enough to work out on paper.

use std::io::Write;

use emc_sim::{Candidate, Measures, Missed, Options, Source, simulate};
use emc_traffic::capture::Capture;
use etherparse::PacketBuilder;

/// Each packet's second, flow, and whether it has FIN. Flow 1 sends 1500 bytes a
/// packet, and the others 100.
type Packets<'a> = &'a [(u32, u16, bool)];

fn measure(spec: &str, packets: Packets<'_>, warm_up: u64) -> Measures {
    let mut pcap = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 40, 101]
        .map(u32::to_le_bytes)
        .concat();
    for &(second, flow, fin) in packets {
        let tcp = PacketBuilder::ipv4([10, 0, 0, 1], [10, 0, 0, 2], 64).tcp(flow, 80, 0, 0);
        pcap.extend(
            [second, 0, 40, if flow == 1 { 1500 } else { 100 }]
                .map(u32::to_le_bytes)
                .concat(),
        );
        if fin { tcp.fin() } else { tcp }
            .write(&mut pcap, &[])
            .unwrap();
    }
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(&pcap).unwrap();

    // Medium heavy hitters start at 1000 bit/s: flow 1, and none of the others.
    let options = Options {
        warm_up,
        link_bits_per_second: Some(1e8),
        seed: 0,
    };
    let source = Source::Capture(Capture::of(&file).unwrap());
    simulate(&source, &[spec.parse().unwrap()], &options)
        .unwrap()
        .measures
        .remove(0)
}

const MICE_BETWEEN: Packets<'_> = &[
    (0, 1, false),
    (1, 1, false),
    (2, 2, false),
    (4, 3, false),
    (5, 1, false),
    (6, 1, false),
];

#[test]
fn lru_loses_the_heavy_hitter_to_two_mice() {
    let lru = measure("lru,ways=all,entries=2", MICE_BETWEEN, 0);
    assert_eq!((lru.lookups, lru.hits, lru.compulsory_misses), (6, 2, 3));
    assert_eq!(
        lru.heavy_hitters.medium,
        Missed {
            flows: 1,
            missed: 1
        }
    );
    assert_eq!(
        (
            lru.evictions.mice,
            lru.evictions.rabbits,
            lru.evictions.elephants
        ),
        (1, 1, 0)
    );
    // Flow 1 lives for 1 s and is dead for 3. Flow 2 is dead for all its 3.
    assert_eq!(
        (lru.lifetime_seconds, lru.dead_time_seconds, lru.efficiency),
        (Some(0.5), Some(3.0), Some(0.125))
    );
}

#[test]
fn the_bounds_keep_it() {
    for (spec, bypasses) in [("oracle,entries=2", 0), ("belady,entries=1", 2)] {
        let bound = measure(spec, MICE_BETWEEN, 0);
        assert_eq!((bound.hits, bound.bypasses), (3, bypasses), "{spec}");
        assert_eq!(
            bound.heavy_hitters.medium,
            Missed {
                flows: 1,
                missed: 0
            }
        );
    }
}

#[test]
fn a_miss_after_teardown_or_a_minute_idle_starts_a_new_heavy_hitter() {
    let packets = [
        (0, 1, true),
        (1, 2, false),
        (2, 1, false),
        (3, 2, false),
        (63, 1, false),
    ];
    let lru = measure("lru,ways=all,entries=1", &packets, 0);
    assert_eq!(
        (lru.hits, lru.heavy_hitters.medium),
        (
            0,
            Missed {
                flows: 3,
                missed: 0
            }
        )
    );
}

#[test]
fn the_warm_up_is_not_counted() {
    let warm = measure("blp,entries=64", MICE_BETWEEN, 3);
    assert_eq!((warm.lookups, warm.hits, warm.compulsory_misses), (3, 2, 1));
}

#[test]
fn every_victim_is_found_among_more_flows_than_handles() {
    let source = Source::Workload("scan,packets=800000".parse().unwrap());
    let candidates = ["lru,entries=4k".parse().unwrap()];
    let scan = &simulate(&source, &candidates, &Options::default())
        .unwrap()
        .measures[0];
    assert_eq!((scan.hits, scan.evictions.mice), (0, 800_000 - 4096));
}

#[test]
fn equal_memory_counts_the_side_tables() {
    let fit = |name: &str| {
        let fitted = name.parse::<Candidate>().unwrap().with_memory(64 << 10)?;
        Some(fitted.size().unwrap())
    };
    assert_eq!(fit("blp"), Some((16_384, Some(65_536))));
    // A slot, a note and a ghost: nine bytes.
    assert_eq!(fit("s3fifo"), Some((7280, Some(65_520))));
    assert_eq!(fit("perceptron"), None);
}
