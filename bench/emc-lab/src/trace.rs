//! `emc-lab trace`.

use std::path::PathBuf;

use anyhow::Result;
use emc_traffic::summary::Summary;

use crate::output;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Count a capture's packets and flows
    Info {
        /// A pcap or pcapng file: plain, gzip, xz or zstd
        file: PathBuf,
        /// Print one JSON document
        #[arg(long)]
        json: bool,
    },
}

pub fn run(Command::Info { file, json }: Command) -> Result<()> {
    let summary = Summary::of(&file)?;
    output::warn(&summary.warnings);
    if json {
        return output::json("emc-lab-trace-info", summary);
    }
    output::fields(&[
        ("packets", summary.packets.to_string()),
        ("  IP", summary.ip_packets.to_string()),
        ("  IPv6", summary.ipv6_packets.to_string()),
        ("  captured in part", summary.truncated_packets.to_string()),
        ("flows", summary.flows.to_string()),
        ("  of one packet", summary.single_packet_flows.to_string()),
        ("bytes on the wire", summary.bytes.to_string()),
        ("seconds", format!("{:.3}", summary.seconds)),
    ])
}
