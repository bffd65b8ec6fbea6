//! Synthetic workloads: microflows spread evenly over a given number of
//! megaflows and masks.

mod arrivals;
mod frames;
mod megaflows;
mod spec;
mod streams;

use std::collections::HashSet;

use anyhow::Result;

use crate::flow::FiveTuple;
use crate::replay::{BASE_LEN, Trace, TraceWriter};
use crate::rss;
pub use arrivals::{Arrival, Arrivals};
pub use frames::{TUNNEL_IP, TUNNEL_MAC, TUNNEL_PORT};
pub use spec::{CORE_SUITE, REALISTIC_SUITE, suite};
pub use streams::{Stream, Write};

/// A valid workload spec. It displays with every key spelled out.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Workload {
    /// What kind of traffic it is.
    pub kind: Kind,
    /// Microflows at any one time. For a mice flood, the elephants.
    pub flows: u32,
    /// For a mice flood, the mice at any one time. The more there are, the
    /// further apart are the packets of each.
    pub mice: u32,
    /// Distinct megaflow masks, and so classifier subtables.
    pub masks: u32,
    /// Megaflows.
    pub megaflows: u32,
    /// Packets in one lap: a replay repeats after that many.
    pub packets: u32,
    /// Seeds the addresses and the order.
    pub seed: u32,
    /// The Zipf exponent of the flows' popularity, and 0 if that is uniform.
    pub theta: f64,
    /// Whether frame sizes are mixed within each flow, and not all the least.
    pub imix: bool,
    /// What becomes of the NIC's hash.
    pub hash: Hash,
}

/// The RSS hashes of ordinary traffic, or of traffic that is built to collide.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Hash {
    /// As Toeplitz gives them.
    Spread,
    /// The same for all.
    One,
    /// Alike in their low 18 bits, which pick the bucket in OVS's EMC and SMC.
    Bucket,
}

/// A kind of traffic. Unless it says otherwise, that is 64-byte UDP over IPv4.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// Equally popular flows.
    Uniform,
    /// Flows of Zipf popularity.
    Zipf,
    /// Uniform, over IPv6.
    Ipv6,
    /// Uniform, inside 16 VXLAN tunnels.
    Vxlan,
    /// Whole TCP connections, both ways, through stateful rules.
    Firewall,
    /// Elephants that last a lap, among flows of one to three packets.
    MiceFlood,
    /// A new flow for every packet.
    Scan,
    /// Zipf, with new flows in every lap.
    Shifting,
}

impl Kind {
    /// Whether each packet makes one pass through the datapath, and so one lookup.
    #[must_use]
    pub fn has_one_pass(self) -> bool {
        !matches!(self, Self::Vxlan | Self::Firewall)
    }

    /// Whether flows keep coming that were never seen before.
    #[must_use]
    pub fn renews_flows(self) -> bool {
        matches!(self, Self::MiceFlood | Self::Scan | Self::Shifting)
    }
}

/// One lap of a workload, ready to replay.
#[derive(Debug)]
pub struct ReplayedWorkload {
    /// Its packets.
    pub trace: Trace,
    /// How many megaflows and masks they bring about, where we can tell.
    pub shape: Option<(usize, usize)>,
    /// After this many packets there are no new megaflows.
    pub packets_to_all_megaflows: u64,
}

impl Workload {
    /// One lap, each packet with a NIC's hash.
    pub fn replay(&self) -> Result<ReplayedWorkload> {
        self.replay_with_hash(|flow| match self.hash {
            Hash::Spread => rss::toeplitz(flow),
            Hash::One => 0,
            Hash::Bucket => rss::toeplitz(flow) << 18,
        })
    }

    /// One lap, as from a NIC that computes `hash`.
    pub fn replay_with_hash(&self, hash: impl Fn(&FiveTuple) -> u32) -> Result<ReplayedWorkload> {
        let lap = self.lap();
        let mut frame = Vec::new();
        self.frame(lap[0], &mut frame)?;
        frame.resize(BASE_LEN, 0);
        let renewed = self.kind.renews_flows().then_some(frames::UDP_SRC_PORT);
        let mut writer = TraceWriter::new(frame[..].try_into()?, renewed)?;

        let varying = self.varying_bytes();
        let mut reached = vec![false; self.megaflows as usize];
        let mut packets_to_all_megaflows = 0;
        for (&arrival, packets) in lap.iter().zip(1..) {
            let outer = self.frame(arrival, &mut frame)?;
            let (length, offset) = (frame.len().try_into()?, varying.start.try_into()?);
            writer.push(hash(&outer), length, offset, &frame[varying.clone()])?;
            if !std::mem::replace(&mut reached[(arrival.flow % self.megaflows) as usize], true) {
                packets_to_all_megaflows = packets;
            }
        }

        let reached: Vec<_> = (0..self.megaflows)
            .filter(|&index| reached[index as usize])
            .collect();
        let masks: HashSet<_> = reached.iter().map(|index| index % self.masks).collect();
        let known = self.kind.has_one_pass();
        Ok(ReplayedWorkload {
            trace: writer.finish()?,
            shape: known.then_some((reached.len(), masks.len())),
            packets_to_all_megaflows: if known {
                packets_to_all_megaflows
            } else {
                self.packets.into()
            },
        })
    }
}
