//! Requests to `python/emc_trex`, which holds TRex's client and MLRsearch.

use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result};
use emc_switch::Coprocess;
use emc_traffic::workload::Stream;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::lab::Trex;

/// On top of a trial's own length.
const PATIENCE: Duration = Duration::from_secs(120);

pub const PDR_LOSS_RATIO: f64 = 0.005;

pub struct Client(Coprocess);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct GeneratorInfo {
    pub trex_version: String,
    pub trex_driver: String,
    pub link_gigabits: f64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Offer {
    pub pps: f64,
    pub seconds: f64,
}

/// What TRex saw of one trial.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Counts {
    /// More than was sent, if TRex fell behind or the switch held it back.
    pub intended: u64,
    pub sent: u64,
    pub received: u64,
    pub elapsed_seconds: f64,
    /// Where each bucket starts, in microseconds, and the probes in it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub latency_histogram: Vec<(u64, u64)>,
}

/// A rate is absent if even the lowest that was tried lost too much.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct LosslessRates {
    pub ndr_pps: Option<f64>,
    pub pdr_pps: Option<f64>,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SearchStep {
    Next(Offer),
    Found(LosslessRates),
}

#[derive(Serialize)]
pub struct Search<'a> {
    pub history: Vec<&'a Counts>,
    pub min_pps: f64,
    pub max_pps: f64,
    pub seconds: f64,
    pub precision: f64,
    pub pdr_loss_ratio: f64,
}

impl Client {
    /// Takes the ports, unless someone else has them.
    pub fn connect(mut python: Command, trex: &Trex) -> Result<Self> {
        let mut client = Self(Coprocess::spawn("TRex's client", &mut python)?);
        let Trex {
            server,
            rpc_port,
            publisher_port,
            ports,
            ..
        } = trex;
        let request = json!({"connect": {
            "server": server, "rpc_port": rpc_port, "publisher_port": publisher_port, "ports": ports,
        }});
        client.call::<()>(&request, 0.0)?;
        Ok(client)
    }

    pub fn wait_for_links(&mut self) -> Result<GeneratorInfo> {
        self.call(&json!({"wait_for_links": {}}), 0.0)
    }

    /// With `probe`, a stream of time-stamped packets measures latency.
    pub fn trial(&mut self, streams: &[Stream], offer: Offer, probe: bool) -> Result<Counts> {
        let request = json!({"trial": {
            "streams": streams, "pps": offer.pps, "seconds": offer.seconds, "probe": probe,
        }});
        self.call(&request, offer.seconds)
    }

    pub fn search(&mut self, search: &Search<'_>) -> Result<SearchStep> {
        self.call(&json!({"search": search}), 0.0)
    }

    fn call<T: DeserializeOwned>(&mut self, request: &Value, seconds: f64) -> Result<T> {
        let reply = self.0.ask(
            &request.to_string(),
            PATIENCE + Duration::from_secs_f64(seconds),
        )?;
        let reply: Result<T, String> =
            serde_json::from_str(&reply).with_context(|| format!("TRex's client said {reply}"))?;
        reply.map_err(anyhow::Error::msg)
    }
}
