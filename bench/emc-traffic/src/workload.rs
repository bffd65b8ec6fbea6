//! Synthetic workloads: 64-byte UDP microflows spread evenly over a given
//! number of megaflows and masks.

use std::collections::HashSet;
use std::fmt::{self, Write};
use std::iter;
use std::net::{IpAddr, Ipv4Addr};
use std::ops::{Range, RangeInclusive};
use std::str::FromStr;

use anyhow::{Result, bail};
use etherparse::PacketBuilder;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg32;
use rust_emc::spec::{Count, Spec, SpecError};

use crate::flow::FiveTuple;
use crate::replay::{BASE_LEN, DST_MAC, MAX_PACKETS, SRC_MAC, Trace, TraceWriter};
use crate::rss;

/// The names of the core suite, and the specs that they stand for.
#[rustfmt::skip]
pub const CORE_SUITE: [(&str, &str); 13] = [
    ("single", "uniform,flows=1,masks=1,megaflows=1"),
    ("small", "uniform,flows=1000,masks=5,megaflows=160"),
    ("medium", "uniform,flows=10000,masks=5,megaflows=160"),
    ("large-1", "uniform,flows=100000,masks=1,megaflows=32"),
    ("large-5", "uniform,flows=100000,masks=5,megaflows=160"),
    ("large-20", "uniform,flows=100000,masks=20,megaflows=640"),
    ("huge-5", "uniform,flows=1000000,masks=5,megaflows=160"),
    ("huge-20", "uniform,flows=1000000,masks=20,megaflows=640"),
    ("zipf-5", "zipf,theta=0.99,flows=1000000,masks=5,megaflows=160"),
    ("zipf-20", "zipf,theta=0.99,flows=1000000,masks=20,megaflows=640"),
    ("rules-10k", "uniform,flows=100000,masks=20,megaflows=10240"),
    ("zipf-rules-10k", "zipf,theta=0.99,flows=1000000,masks=20,megaflows=10240"),
    ("zipf-rules-40k", "zipf,theta=0.99,flows=1000000,masks=20,megaflows=40960"),
];

const KEYS: [&str; 6] = ["flows", "masks", "megaflows", "packets", "seed", "theta"];
const MAX_FLOWS: u32 = 16 << 20;
const MAX_MASKS: u32 = 128;
const MAX_MEGAFLOWS: u32 = 1 << 20;

/// 64 bytes on the wire, less the check sequence that a NIC strips.
const FRAME_LEN: u16 = 60;

/// The bytes that differ between flows: from the IP checksum to the UDP length.
const VARYING_OFFSET: u8 = 24;
type VaryingBytes = [u8; 16];

/// A valid workload spec. It displays with every key spelled out.
#[derive(Clone, Debug, PartialEq)]
pub struct Workload {
    /// Microflows.
    pub flows: u32,
    /// Distinct megaflow masks, and so classifier subtables.
    pub masks: u32,
    /// Megaflows.
    pub megaflows: u32,
    /// Packets before the sequence repeats.
    pub packets: u32,
    /// Seeds the addresses and the order.
    pub seed: u32,
    /// The Zipf exponent, or `None` for uniform popularity.
    pub theta: Option<f64>,
}

impl FromStr for Workload {
    type Err = SpecError;

    fn from_str(text: &str) -> Result<Self, SpecError> {
        let given = Spec::parse(text)?;
        let named = CORE_SUITE.iter().find(|(name, _)| *name == given.name());
        let base = Spec::parse(named.map_or(given.name(), |(_, spec)| spec))?;
        let value = |key| given.get(key).or(base.get(key));
        let count = |key, range: RangeInclusive<u32>, default: u32| match value(key) {
            Some(value) => Count::parse(key, value, range).map(|count| count.0),
            None => Ok(default.clamp(*range.start(), *range.end())),
        };

        let theta = match base.name() {
            "uniform" => given.allow_only(&KEYS[..5]).map(|()| None),
            "zipf" => given
                .allow_only(&KEYS)
                .and_then(|()| parse_theta(value("theta").unwrap_or("0.99")).map(Some)),
            other => Err(SpecError::new(format!(
                "unknown workload {other:?} (there are uniform, zipf, {})",
                CORE_SUITE.map(|(name, _)| name).join(", ")
            ))),
        }?;
        let flows = count("flows", 1..=MAX_FLOWS, 100_000)?;
        let most_megaflows = flows.min(MAX_MEGAFLOWS);
        let asked_megaflows = count("megaflows", 1..=most_megaflows, u32::MAX)?;
        let masks = count("masks", 1..=asked_megaflows.min(MAX_MASKS), 5)?;
        Ok(Self {
            flows,
            masks,
            megaflows: count("megaflows", 1..=most_megaflows, 32 * masks)?,
            // Sixteen a flow show even the rarest of a million Zipf flows.
            packets: count("packets", 1..=MAX_PACKETS, (16 * flows).max(256 << 10))?,
            seed: count("seed", 0..=u32::MAX, 1)?,
            theta,
        })
    }
}

fn parse_theta(value: &str) -> Result<f64, SpecError> {
    let theta = value.parse().ok().filter(|t| (0.0..=4.0).contains(t));
    theta.ok_or_else(|| SpecError::new(format!("theta must be from 0 to 4, not {value:?}")))
}

impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.theta {
            Some(theta) => write!(f, "zipf,theta={theta}")?,
            None => f.write_str("uniform")?,
        }
        write!(
            f,
            ",flows={},masks={},megaflows={},packets={},seed={}",
            self.flows, self.masks, self.megaflows, self.packets, self.seed
        )
    }
}

/// What one rule matches. The second byte of `dst` selects its table.
struct Megaflow {
    table: u32,
    src: u32,
    src_len: u32,
    dst: u32,
    dst_len: u32,
    dst_port: Option<u16>,
}

impl Workload {
    /// Rules that send every packet from port 1 to port 2.
    ///
    /// Each mask has its own table. In a shared one, OVS would add the masks
    /// that it tried first to each megaflow's own.
    #[must_use]
    pub fn rules(&self) -> String {
        let mut rules = String::new();
        for index in 0..self.megaflows {
            let Megaflow {
                table,
                src,
                src_len,
                dst,
                dst_len,
                dst_port,
            } = self.megaflow(index);
            let (src, dst) = (Ipv4Addr::from(src), Ipv4Addr::from(dst));
            let port = dst_port.map_or("ip".to_owned(), |port| format!("udp,udp_dst={port}"));
            if index < self.masks {
                let _ = writeln!(
                    rules,
                    "table=0,ip,nw_dst={dst}/16 actions=goto_table:{table}"
                );
            }
            let _ = writeln!(
                rules,
                "table={table},{port},nw_src={src}/{src_len},nw_dst={dst}/{dst_len} actions=output:2"
            );
        }
        rules
    }

    fn megaflow(&self, index: u32) -> Megaflow {
        let (mask, nth) = (index % self.masks, index / self.masks);
        let per_mask = self.megaflows.div_ceil(self.masks);
        let src_len = per_mask.next_power_of_two().ilog2().max(16) + mask / 16;
        Megaflow {
            table: mask + 1,
            src: (nth << (32 - src_len)).wrapping_add(100 << 24),
            src_len,
            dst: 10 << 24 | mask << 16,
            dst_len: 16 + mask / 2 % 8,
            dst_port: (mask % 2 == 1).then_some(5001),
        }
    }

    /// The microflows, most popular first. They take turns over the megaflows.
    #[must_use]
    pub fn microflows(&self) -> Vec<FiveTuple> {
        let mut rng = Pcg32::seed_from_u64(self.seed.into());
        let mut seen = HashSet::with_capacity(self.flows as usize);
        let mut draw = |megaflow: Megaflow| loop {
            let src = megaflow.src | rng.random::<u32>() >> megaflow.src_len;
            let dst = megaflow.dst | rng.random::<u32>() >> megaflow.dst_len;
            let ports = (rng.random(), megaflow.dst_port.unwrap_or(rng.random()));
            if seen.insert((src, dst, ports)) {
                break FiveTuple {
                    src: Ipv4Addr::from(src).into(),
                    dst: Ipv4Addr::from(dst).into(),
                    protocol: etherparse::IpNumber::UDP.0,
                    ports: Some(ports),
                };
            }
        };
        (0..self.flows)
            .map(|flow| draw(self.megaflow(flow % self.megaflows)))
            .collect()
    }

    /// Each flow and its number of packets. That is its exact share, because
    /// independent draws would leave many flows out of a trace this short.
    #[expect(
        clippy::cast_possible_truncation,
        clippy::cast_sign_loss,
        reason = "at most `packets`"
    )]
    fn shares(&self) -> impl Iterator<Item = (u32, usize)> {
        let weight = |flow: u32| f64::from(flow + 1).powf(-self.theta.unwrap_or(0.0));
        let scale = f64::from(self.packets) / (0..self.flows).map(weight).sum::<f64>();
        let (mut weight_so_far, mut packets_so_far) = (0.0, 0);
        (0..self.flows).map(move |flow| {
            weight_so_far += weight(flow);
            let share = (weight_so_far * scale).round() as usize - packets_so_far;
            packets_so_far += share;
            (flow, share)
        })
    }

    /// Each packet's index into [`microflows`](Self::microflows).
    #[must_use]
    pub fn sequence(&self) -> Vec<u32> {
        let mut sequence: Vec<_> = self
            .shares()
            .flat_map(|(flow, packets)| iter::repeat_n(flow, packets))
            .collect();
        sequence.shuffle(&mut Pcg32::seed_from_u64(!u64::from(self.seed)));
        sequence
    }

    /// How many megaflows and masks the packets bring about: fewer than were
    /// asked for only if the trace is too short to reach them all.
    #[must_use]
    pub fn shape(&self) -> (usize, usize) {
        let reached = self.shares().filter(|&(_, packets)| packets > 0);
        let megaflows: HashSet<_> = reached.map(|(flow, _)| flow % self.megaflows).collect();
        let masks: HashSet<_> = megaflows.iter().map(|index| index % self.masks).collect();
        (megaflows.len(), masks.len())
    }

    /// The packets, ready to replay, each with a NIC's hash.
    pub fn trace(&self) -> Result<Trace> {
        self.trace_with_hash(rss::toeplitz)
    }

    /// The packets, as from a NIC that computes `hash`.
    pub fn trace_with_hash(&self, hash: impl Fn(&FiveTuple) -> u32) -> Result<Trace> {
        let mut base = [0; BASE_LEN];
        let mut flows = Vec::with_capacity(self.flows as usize);
        for flow in self.microflows() {
            base = udp_frame(&flow)?;
            let varying = &base[VARYING_OFFSET.into()..][..size_of::<VaryingBytes>()];
            flows.push((hash(&flow), VaryingBytes::try_from(varying)?));
        }

        let mut writer = TraceWriter::new(&base)?;
        for flow in self.sequence() {
            let (hash, varying) = &flows[flow as usize];
            writer.push(*hash, FRAME_LEN, VARYING_OFFSET, varying)?;
        }
        writer.finish()
    }
}

fn udp_frame(flow: &FiveTuple) -> Result<[u8; BASE_LEN]> {
    const UDP_CHECKSUM: Range<usize> = 40..42;
    let (IpAddr::V4(src), IpAddr::V4(dst)) = (flow.src, flow.dst) else {
        bail!("synthetic flows are IPv4");
    };
    let (src_port, dst_port) = flow.ports.unwrap_or_default();
    let mut frame = [0; BASE_LEN];
    PacketBuilder::ethernet2(SRC_MAC, DST_MAC)
        .ipv4(src.octets(), dst.octets(), 64)
        .udp(src_port, dst_port)
        .write(
            &mut &mut frame[..],
            &[0; FRAME_LEN as usize - UDP_CHECKSUM.end],
        )?;
    // UDP may go without a checksum, which keeps the varying bytes to sixteen.
    frame[UDP_CHECKSUM].fill(0);
    Ok(frame)
}
