//! What the datapath demands of a cache, where that takes whole batches, a NIC's
//! hash or many flows. The patches' `tests/flow-cache.at` has the rest.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};
use std::thread::sleep;
use std::time::{Duration, Instant};

use emc_switch::build::{self, Builds, Install};
use emc_switch::{Hits, ReplayPort, Switch};
use emc_traffic::flow::FiveTuple;
use emc_traffic::replay::{Trace, TraceWriter};
use emc_traffic::workload::{Kind, TUNNEL_IP, TUNNEL_MAC, TUNNEL_PORT, Workload};
use emc_traffic::{capture, rss};
use etherparse::{PacketBuilder, VlanId};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg32;
use rustix::thread::{CpuSet, sched_getaffinity};

static BUILDS: LazyLock<Builds> =
    LazyLock::new(|| build::build(&build::Options::default()).unwrap());

/// A switch whose port 1 replays a trace, and whose ports 2 and 3 send.
struct Bench {
    switch: Switch,
    /// PMD threads spin, so one at a time is quickest.
    _turn: MutexGuard<'static, ()>,
}

impl Bench {
    fn new(
        install: &Install,
        cache: &str,
        rules: &str,
        input: ReplayPort<'_>,
        pcaps: Option<&Path>,
    ) -> Self {
        static TURN: Mutex<()> = Mutex::new(());
        let turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
        let allowed = sched_getaffinity(None).unwrap();
        let core = (0..CpuSet::MAX_CPU)
            .rfind(|&cpu| allowed.is_set(cpu))
            .unwrap();

        let switch = Switch::start(install, core, &[("flow-cache", cache)]).unwrap();
        switch.add_rules(rules, "the test").unwrap();
        switch.add_port(&input).unwrap();
        for number in [2, 3] {
            let pcap = pcaps.map(|dir| dir.join(number.to_string()));
            let tx_pcap = pcap.as_deref();
            switch
                .add_port(&ReplayPort {
                    number,
                    tx_pcap,
                    ..ReplayPort::default()
                })
                .unwrap();
        }
        Self {
            switch,
            _turn: turn,
        }
    }

    /// Patched OVS, with megaflows that stay.
    fn steady(cache: &str, workload: &Workload, trace: &Trace, no_rss: bool) -> Self {
        let path = trace.path();
        let input = ReplayPort {
            no_rss,
            ..input(&path)
        };
        let bench = Self::new(&BUILDS.patched, cache, &workload.rules(), input, None);
        if workload.kind == Kind::Vxlan {
            let switch = &bench.switch;
            switch
                .add_vxlan_port(TUNNEL_PORT, TUNNEL_MAC, TUNNEL_IP)
                .unwrap();
        }
        bench.switch.pause_revalidators().unwrap();
        bench
    }

    fn wait_for_received(&self, packets: u64) {
        let deadline = Instant::now() + Duration::from_secs(120);
        while self.switch.counters().unwrap().rx_packets < packets {
            assert!(Instant::now() < deadline, "stuck: {}", self.switch.log());
            sleep(Duration::from_millis(10));
        }
    }

    /// Replays so many more packets, and returns how they were classified.
    fn replay(&self, packets: u64) -> Hits {
        let (before, received) = (
            self.switch.hits().unwrap(),
            self.switch.counters().unwrap().rx_packets,
        );
        self.switch.start_replay(1, Some(packets)).unwrap();
        self.wait_for_received(received + packets);
        self.switch.stop_replay(1).unwrap();
        self.switch.hits().unwrap() - before
    }

    fn assert_nothing_lost(&self) {
        let counters = self.switch.counters().unwrap();
        assert_eq!(counters.tx_packets, counters.rx_packets);
    }
}

fn input(trace: &Path) -> ReplayPort<'_> {
    ReplayPort {
        number: 1,
        trace: Some(trace),
        ..ReplayPort::default()
    }
}

fn parsed_share(show: &serde_json::Value) -> f64 {
    show["parsed_hits"].as_f64().unwrap() / show["hits"].as_f64().unwrap()
}

#[test]
fn real_layouts_hit_without_parsing_and_pass_the_self_check() {
    for (spec, no_rss) in [
        ("small,frames=imix", false),
        ("small,frames=imix", true),
        ("ipv6,flows=1000,frames=imix", true),
        ("vxlan,flows=1000,frames=imix", false),
        ("firewall,flows=1000", false),
    ] {
        let workload: Workload = format!("{spec},packets=50000").parse().unwrap();
        let trace = workload.replay().unwrap().trace;
        let bench = Bench::steady("auto,verify=1", &workload, &trace, no_rss);
        let hits = bench.replay(4 * trace.packets);
        let show = bench.switch.flow_cache().unwrap();
        assert!(hits.rate() > 0.95, "{spec}: {hits:?}");
        assert!(parsed_share(&show) < 0.01, "{spec}: {show}");
        assert_eq!(show["self_checks"], hits.cache, "{spec}");
        assert_eq!(show["disagreements"], 0, "{spec}");
        bench.assert_nothing_lost();
    }
}

#[test]
fn auto_grows_under_traffic_as_far_as_max_memory_allows() {
    let workload: Workload = "uniform,flows=300000,packets=1m".parse().unwrap();
    let trace = workload.replay().unwrap().trace;
    for (cap, reason, least_hit_rate) in [(64, "lost flows", 0.99), (2, "max-memory", 0.7)] {
        let cache = format!("auto,max-memory={cap}m");
        let bench = Bench::steady(&cache, &workload, &trace, false);
        let settled = (0..100).any(|_| {
            let hit_rate = bench.replay(trace.packets).rate();
            let show = bench.switch.flow_cache().unwrap();
            assert!(show["bytes"].as_u64() <= Some(cap << 20), "{show}");
            hit_rate > least_hit_rate && show["reason"].as_str().unwrap().contains(reason)
        });
        assert!(settled, "{}", bench.switch.flow_cache().unwrap());
        bench.assert_nothing_lost();
    }
}

#[test]
fn auto_steps_aside_for_a_scan_and_stays_small() {
    let workload: Workload = "scan,masks=1".parse().unwrap();
    let trace = workload.replay().unwrap().trace;
    let bench = Bench::steady("auto", &workload, &trace, false);
    // Each trial is timed, and any one of them can go either way.
    let aside = (0..50).find_map(|_| {
        bench.replay(trace.packets);
        let show = bench.switch.flow_cache().unwrap();
        show["stepped_aside"].get(0).is_some().then_some(show)
    });
    let show = aside.unwrap();
    assert_eq!(show["stepped_aside"][0]["hit_percent"], 0, "{show}");
    assert!(show["bypassed"].as_u64() > Some(0), "{show}");
    assert_eq!(show["entries"], 64 << 10);
    bench.assert_nothing_lost();
}

#[test]
fn poor_nic_hashes_still_hit() {
    type Hash = fn(&FiveTuple) -> u32;
    let cases: [(&str, Hash, bool); 4] = [
        ("one hash, 0, for all", |_| 0, false),
        ("no hash", |_| 0, true),
        (
            "one receive queue of 256",
            |flow| rss::toeplitz(flow) << 8,
            false,
        ),
        (
            "a symmetric key",
            |flow| (rss::toeplitz(flow) & 0xffff) * 0x1_0001,
            false,
        ),
    ];
    let workload: Workload = "medium,packets=100000".parse().unwrap();
    for (case, hash, no_rss) in cases {
        let trace = workload.replay_with_hash(hash).unwrap().trace;
        let bench = Bench::steady("blp-pblru,entries=32k", &workload, &trace, no_rss);
        bench.replay(2 * trace.packets);
        let hits = bench.replay(trace.packets);
        assert!(hits.rate() > 0.99, "{case}: {hits:?}");
        bench.assert_nothing_lost();
    }
}

#[test]
fn two_hundred_thousand_megaflows_all_hit() {
    let workload: Workload = "uniform,flows=200000,megaflows=200000,packets=200000"
        .parse()
        .unwrap();
    let trace = workload.replay().unwrap().trace;
    let bench = Bench::steady("blp-pblru", &workload, &trace, false);
    assert_eq!(bench.replay(3 * trace.packets).upcalls, 200_000);
    let hits = bench.replay(trace.packets);
    assert!(hits.rate() > 0.999, "{hits:?}");

    let show = bench.switch.flow_cache().unwrap();
    assert_eq!(show["megaflows"], 200_000);
    assert_eq!(show["bytes"], 4 * (1 << 20) + 192 * 200_000);
    bench.assert_nothing_lost();
}

#[test]
fn every_design_hits_and_forwards() {
    let workload: Workload = "small,packets=50000".parse().unwrap();
    let trace = workload.replay().unwrap().trace;
    let bench = Bench::steady("stock", &workload, &trace, false);
    let names = rust_emc::DESIGNS.iter().map(|design| design.name);
    for name in names.chain(["garp,packet-rule=on"]) {
        bench
            .switch
            .set_config("flow-cache", &format!("{name},entries=16k"))
            .unwrap();
        bench.replay(trace.packets);
        let hits = bench.replay(trace.packets);
        assert!(hits.rate() > 0.99, "{name}: {hits:?}");
        let show = bench.switch.flow_cache().unwrap();
        assert!(show["spec"].as_str().unwrap().starts_with(&name[..3]));
        assert!(parsed_share(&show) < 0.01, "{show}");
    }
    bench.assert_nothing_lost();
}

#[test]
fn the_firewalls_connections_are_tracked_lap_after_lap() {
    let workload: Workload = "firewall,flows=2000,packets=60000".parse().unwrap();
    let trace = workload.replay().unwrap().trace;
    let bench = Bench::steady("blp-pblru", &workload, &trace, false);
    bench.replay(trace.packets);
    let hits = bench.replay(2 * trace.packets);
    let passes = (hits.cache + hits.classifier) as f64 / (2 * trace.packets) as f64;
    assert!(
        (2.3..2.5).contains(&passes) && hits.rate() > 0.99,
        "{hits:?}"
    );

    let megaflows = bench.switch.appctl(&["dpctl/dump-flows"]).unwrap();
    assert!(megaflows.contains("+est") && megaflows.contains("+new"));
    // A reply in the same batch as its SYN comes before the commit, and is invalid.
    let packets = |line: &str| {
        line.split_once("packets:")?
            .1
            .split(',')
            .next()?
            .parse::<u64>()
            .ok()
    };
    let invalid: u64 = megaflows
        .lines()
        .filter(|line| line.contains("+inv"))
        .filter_map(packets)
        .sum();
    assert!(
        invalid < 3 * trace.packets / 100,
        "{invalid} invalid packets"
    );
    bench.assert_nothing_lost();
}

#[test]
fn switching_under_traffic_loses_nothing() {
    let workload: Workload = "small".parse().unwrap();
    let trace = workload.replay().unwrap().trace;
    let bench = Bench::steady("stock", &workload, &trace, false);
    let switch = &bench.switch;
    switch.start_replay(1, None).unwrap();

    let steps = [
        ("blp-pblru", "blp-pblru,entries=1m,bubble=1"),
        ("blp,entries=64m", "blp,entries=64m,evict=random"),
        ("no such cache", "blp,entries=64m,evict=random"),
        ("blp,entries=64", "blp,entries=64,evict=random"),
        ("auto", "auto,max-memory=256m"),
        ("stock", "stock"),
    ];
    for (spec, in_use) in steps.repeat(4) {
        switch.set_config("flow-cache", spec).unwrap();
        bench.wait_for_received(switch.counters().unwrap().rx_packets + 100_000);
        let show = switch.flow_cache().unwrap();
        assert_eq!(show["spec"], in_use);
        assert!(
            spec == "stock" || show["hits"].as_u64() > Some(1000),
            "{show}"
        );
    }
    switch.stop_replay(1).unwrap();
    bench.assert_nothing_lost();
}

/// Firewall-like rules, in which most fields of [`mixed_traffic`] matter.
const MIXED_RULES: &str = "
    priority=9,tcp,tcp_flags=+syn,tcp_dst=1 actions=drop
    priority=8,dl_vlan=2,ip,nw_src=10.0.0.0/30 actions=pop_vlan,output:3
    priority=7,udp6,udp_dst=2 actions=dec_ttl,output:3
    priority=6,tcp6,ipv6_src=::1,dl_src=02:00:00:00:00:01,tcp_dst=3 actions=output:3
    priority=5,udp,udp_dst=3,ct_state=-trk actions=ct(table=1)
    priority=4,ip,nw_ttl=1 actions=output:3
    priority=0 actions=output:2
    table=1,ip,nw_src=10.0.0.0/31 actions=output:3
    table=1,priority=0 actions=output:2
";

/// Few enough flows for several packets of one to share a batch. Each packet ends
/// in its number, and `hash` makes its RSS hash from that and a good one.
fn mixed_traffic(packets: u32, hash: fn(u32, u32) -> u32) -> Trace {
    let mut rng = Pcg32::seed_from_u64(1);
    let mut writer = TraceWriter::new(&[0; 64], None).unwrap();
    for number in 0..packets {
        let (host, port, ttl) = (
            rng.random_range(0..6),
            rng.random_range(1..4),
            rng.random_range(1..3) * 2 - 1,
        );
        let (tagged, v6, tcp, syn): (bool, bool, bool, bool) = rng.random();
        let link = PacketBuilder::ethernet2([2, 0, 0, 0, 0, host % 2], [4; 6]);
        let (v4_src, v6_src) = ([10, 0, 0, host], u128::from(host).to_be_bytes());
        let vlan = VlanId::try_new(2).unwrap();
        let ip = match (tagged, v6) {
            (false, false) => link.ipv4(v4_src, [10; 4], ttl),
            (false, true) => link.ipv6(v6_src, [10; 16], 64),
            (true, false) => link.single_vlan(vlan).ipv4(v4_src, [10; 4], ttl),
            (true, true) => link.single_vlan(vlan).ipv6(v6_src, [10; 16], 64),
        };
        let (mut frame, payload) = (Vec::new(), number.to_be_bytes());
        match (tcp, syn) {
            (true, true) => ip.tcp(9, port, 0, 0).syn().write(&mut frame, &payload),
            (true, false) => ip.tcp(9, port, 0, 0).ack(0).write(&mut frame, &payload),
            (false, _) => ip.udp(9, port).write(&mut frame, &payload),
        }
        .unwrap();
        let good = u32::from_be_bytes([host, port.to_be_bytes()[1], v6.into(), tcp.into()]);
        writer
            .push(
                hash(number, good),
                frame.len().try_into().unwrap(),
                0,
                &frame,
            )
            .unwrap();
    }
    writer.finish().unwrap()
}

/// The frames that ports 2 and 3 sent, in order.
type Sent = [Vec<Vec<u8>>; 2];

/// Returns what came out of two passes over the trace, the megaflows with
/// their statistics, and the hit rate of the second pass.
fn forward(install: &Install, cache: &str, trace: &Trace) -> (Sent, Vec<String>, f64) {
    let pcaps = tempfile::tempdir().unwrap();
    let bench = Bench::new(
        install,
        cache,
        MIXED_RULES,
        input(&trace.path()),
        Some(pcaps.path()),
    );
    bench.switch.pause_revalidators().unwrap();
    bench.replay(trace.packets);
    let hit_rate = bench.replay(trace.packets).rate();

    let dump = bench.switch.appctl(&["dpctl/dump-flows"]).unwrap();
    let without_time = |line: &str| {
        let fields = line.split(", ").filter(|field| !field.starts_with("used:"));
        fields.collect::<Vec<_>>().join(", ")
    };
    let mut megaflows: Vec<_> = dump.lines().map(without_time).collect();
    megaflows.sort();

    let sent = ["2", "3"].map(|port| {
        let mut frames = Vec::new();
        capture::read(&pcaps.path().join(port), |frame| {
            frames.push(frame.data.to_vec());
            Ok(ControlFlow::Continue(()))
        })
        .unwrap();
        frames
    });
    (sent, megaflows, hit_rate)
}

#[test]
fn bytes_ports_order_and_statistics_are_those_of_unpatched_ovs() {
    type Hash = fn(u32, u32) -> u32;
    let cases: [(&str, Hash, f64); 5] = [
        ("auto", |_, good| good, 0.98),
        ("blp-pblru", |_, good| good, 0.98),
        ("blp-pblru", |_, _| 0, 0.98),
        // Constant eviction mixes hits and misses in every batch.
        ("blp,entries=64", |_, good| good, 0.1),
        // Here even packets of one flow hit and miss by turns.
        (
            "blp,entries=64",
            |number, good| if number % 3 == 0 { number } else { good },
            0.05,
        ),
    ];
    for (cache, hash, least_hit_rate) in cases {
        let trace = mixed_traffic(20_000, hash);
        let (expected, expected_megaflows, _) = forward(&BUILDS.baseline, "stock", &trace);
        let (sent, megaflows, hit_rate) = forward(&BUILDS.patched, cache, &trace);
        assert!(expected.iter().all(|port| port.len() > 5000) && expected_megaflows.len() > 20);
        assert_eq!(megaflows, expected_megaflows, "{cache}");
        assert!(sent == expected, "{cache} forwards otherwise");
        assert!(hit_rate > least_hit_rate, "{cache}: {hit_rate}");
    }
}

#[test]
fn megaflows_can_be_deleted_under_traffic() {
    let workload: Workload = "small".parse().unwrap();
    let trace = workload.replay().unwrap().trace;
    let bench = Bench::new(
        &BUILDS.patched,
        "blp-pblru",
        &workload.rules(),
        input(&trace.path()),
        None,
    );
    let switch = &bench.switch;
    switch.start_replay(1, None).unwrap();
    for _ in 0..50 {
        switch.appctl(&["dpctl/del-flows"]).unwrap();
        bench.wait_for_received(switch.counters().unwrap().rx_packets + 20_000);
    }
    switch.stop_replay(1).unwrap();
    bench.assert_nothing_lost();

    // Dead megaflows gave their records back, and stale entries did no harm.
    let show = switch.flow_cache().unwrap();
    assert!(show["failed_verifications"].as_u64() > Some(1000), "{show}");
    assert!(
        show["bytes"].as_u64() < Some((4 << 20) + 192 * 160 * 10),
        "{show}"
    );
}
