//! `emc-lab ab`: caches against stock OVS, in real PMD threads.

mod feed;
mod measure;
mod results;
mod scenario;
mod table;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::value_parser;
use emc_switch::generator::PortKind;
use emc_switch::interrupt;
use emc_traffic::rules;

use crate::contender::Contender;
use crate::host::Host;
use crate::output;
use crate::ovs::BuildArgs;
use feed::Io;
use measure::Method;
use results::{Results, Setup};
use scenario::{Rules, Source};

#[derive(clap::Args)]
#[expect(clippy::struct_excessive_bools, reason = "they are flags")]
pub struct Args {
    /// A workload's name or spec, or the suite "core" or "realistic" [default: core]
    ///
    /// For example "large-5", "uniform,flows=100000,masks=5,megaflows=160" or
    /// "zipf,theta=0.99,flows=1000000". Keys after a suite's name go to each of
    /// its workloads: "core,frames=imix". May be repeated.
    #[arg(long, value_name = "WORKLOAD")]
    workload: Vec<String>,
    /// Replay a pcap or pcapng file: plain, gzip, xz or zstd. May be repeated
    #[arg(long, value_name = "FILE")]
    trace: Vec<PathBuf>,
    /// A cache spec to compare. May be repeated
    ///
    /// The four stock settings of unpatched OVS always take part. Here, "stock"
    /// adds the patched build with its cache switched off.
    #[arg(long, value_name = "SPEC", default_values = ["auto", "blp-pblru"])]
    cache: Vec<Contender>,
    /// OpenFlow rules to use, as for "ovs-ofctl add-flows"
    ///
    /// Packets arrive on port 1. Port 2 exists, and so does any other that a
    /// rule outputs to.
    #[arg(long, value_name = "FILE")]
    rules: Option<PathBuf>,
    /// Add a second copy of default stock OVS, to show the noise
    #[arg(long)]
    control: bool,
    /// Where packets come from and go to
    #[arg(long, default_value = "memory")]
    io: IoKind,
    /// The kind of DPDK port, with "--io dpdk" [default: vhost-user]
    #[arg(long, value_name = "vhost-user|memif")]
    dpdk_port: Option<PortKind>,
    /// Deliver packets without an RSS hash, as vhost-user does
    #[arg(long)]
    no_rss: bool,
    /// Trials per contender
    #[arg(long, default_value_t = 30, value_parser = value_parser!(u32).range(6..=1000))]
    rounds: u32,
    /// Processes per contender, one after the other, that share the rounds
    #[arg(long, default_value_t = 3, value_parser = value_parser!(u32).range(1..=6))]
    launches: u32,
    /// Length of one trial
    #[arg(long, value_name = "MS", default_value_t = 50, value_parser = value_parser!(u64).range(10..=5000))]
    trial_ms: u64,
    /// The CPU for the PMD thread [default: the last one allowed]
    #[arg(long, value_name = "CPU")]
    pmd_core: Option<usize>,
    /// Print one JSON document
    #[arg(long)]
    json: bool,
    /// Print CSV
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    #[command(flatten, next_help_heading = "Build")]
    build: BuildArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum IoKind {
    /// A port that replays them inside the PMD thread
    Memory,
    /// DPDK ports, fed by a second process on another CPU
    Dpdk,
}

impl Args {
    fn io(&self, host: &Host) -> Result<Io> {
        Ok(match (self.io, self.dpdk_port) {
            (IoKind::Memory, None) => Io::Memory { rss: !self.no_rss },
            (IoKind::Memory, Some(_)) => bail!("--dpdk-port needs --io dpdk"),
            (IoKind::Dpdk, port) => Io::Dpdk {
                port: port.unwrap_or(PortKind::VhostUser),
                cpu: host.spare_cpu.context("--io dpdk needs two CPUs")?,
            },
        })
    }
}

pub fn run(args: &Args) -> Result<()> {
    // Whatever can be refused is, before minutes go into building.
    let sources = Source::list(&args.workload, &args.trace)?;
    let contenders = Contender::line_up(&args.cache, args.control);
    let host = Host::inspect(args.pmd_core)?;
    let io = args.io(&host)?;
    let rules = match &args.rules {
        Some(file) => Some(Rules::user(rules::read(file)?, file)),
        None => None,
    };

    let mut build = args.build.clone();
    build.dpdk |= matches!(io, Io::Dpdk { .. });
    let builds = build.build(None)?;
    host.leave_pmd_core()?;
    interrupt::install()?;

    let method = Method {
        rounds: args.rounds,
        launches: args.launches,
        trial: Duration::from_millis(args.trial_ms),
        pmd_core: host.pmd_core,
        io,
    };
    let mut results = Results::new(Setup::new(host, &builds, &method));
    let mut failures = 0;
    for (index, source) in sources.iter().enumerate() {
        eprintln!("[{}/{}] {}", index + 1, sources.len(), source.name);
        let compared = source.load(rules.clone()).and_then(|scenario| {
            let runs =
                interrupt::gently(|| measure::compare(&scenario, &contenders, &builds, &method))?;
            results.add(&source.name, &scenario, &runs);
            Ok(())
        });
        // Neither Ctrl-C nor a failure should lose the other workloads' results.
        if interrupt::signal().is_some() {
            break;
        }
        match compared.with_context(|| source.name.clone()) {
            Err(error) if sources.len() == 1 => return Err(error),
            Err(error) => {
                eprintln!("emc-lab: {error:#}");
                failures += 1;
            }
            Ok(()) => {}
        }
    }

    if results.rows.is_empty() {
        // There is nothing to print.
    } else if args.json {
        output::json("emc-lab-ab", &results)?;
    } else if args.csv {
        output::text(&table::csv(&results)?)?;
    } else {
        output::text(&table::text(&results))?;
    }
    interrupt::check()?;
    ensure!(
        failures == 0,
        "{failures} of {} workloads failed",
        sources.len()
    );
    Ok(())
}
