//! The results file, which is also what an interrupted run resumes from.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use emc_switch::PmdLoad;
use emc_traffic::workload::Workload;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::bridge::SwitchInfo;
use super::client::{Counts, GeneratorInfo, LosslessRates, Offer};
use super::lab::Lab;
use super::results::{self, Results};
use crate::contender::Contender;
use crate::{input, output};

const FORMAT: &str = "emc-lab-trex";

/// All that the command line and the lab file decide.
pub struct Plan {
    pub lab: Lab,
    pub workloads: Vec<(String, Workload)>,
    /// Default stock is first.
    pub contenders: Vec<Contender>,
    pub method: Method,
}

#[derive(Serialize)]
pub struct Method {
    pub rounds: u32,
    pub trial_seconds: f64,
    /// None if NDR and PDR are not wanted.
    pub search_seconds: Option<f64>,
    pub precision: f64,
    pub latency: bool,
}

impl Plan {
    fn to_json(&self) -> Value {
        let workloads = self
            .workloads
            .iter()
            .map(|(name, workload)| json!([name, workload.to_string()]));
        let caches = self
            .contenders
            .iter()
            .map(|cache| json!([cache.name, cache.spec]));
        json!({
            "lab": self.lab,
            "workloads": Value::from_iter(workloads),
            "caches": Value::from_iter(caches),
            "method": self.method,
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Purpose {
    /// What comes back when TRex sends all that it can
    Rate,
    /// The highest rates with no loss, and with 0.5%
    NdrPdr,
    /// Percentiles, at half the rate of default stock
    Latency,
}

/// One cache on one workload, by their names.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pairing {
    pub workload: String,
    pub cache: String,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Trial {
    #[serde(flatten)]
    pub pairing: Pairing,
    pub purpose: Purpose,
    pub offer: Offer,
    #[serde(flatten)]
    pub counts: Counts,
    #[serde(flatten)]
    pub load: PmdLoad,
    pub hit_rate: f64,
}

impl Trial {
    pub fn received_pps(&self) -> f64 {
        self.counts.received as f64 / self.counts.elapsed_seconds
    }
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Setup {
    pub emc_lab_version: String,
    #[serde(flatten)]
    pub switch: SwitchInfo,
    #[serde(flatten)]
    pub generator: GeneratorInfo,
}

#[derive(Default, Serialize, Deserialize)]
struct Record {
    complete: bool,
    plan: Value,
    setup: Option<Setup>,
    searches: Vec<(Pairing, LosslessRates)>,
    trials: Vec<Trial>,
}

pub struct Journal<'a> {
    path: &'a Path,
    pub plan: &'a Plan,
    record: Record,
}

impl<'a> Journal<'a> {
    /// Reads what there is of this run. Any other file is left alone.
    pub fn open(path: &'a Path, plan: &'a Plan) -> Result<Self> {
        let mut record = Record {
            plan: plan.to_json(),
            ..Record::default()
        };
        if path.is_file() {
            let advice = || {
                format!(
                    "cannot resume {}; choose another --out, or remove it",
                    path.display()
                )
            };
            record = Self::read(path, &record.plan).with_context(advice)?;
        } else {
            // Better now than after the first trial.
            tempfile::tempfile_in(Path::new(".").join(path).with_file_name(""))
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        Ok(Self { path, plan, record })
    }

    fn read(path: &Path, plan: &Value) -> Result<Record> {
        let (format, document) = input::document(path)?;
        ensure!(format == FORMAT, "it is from another command");
        let record: Record = serde_json::from_value(document)?;
        let mut parts = plan.as_object().into_iter().flatten();
        if let Some((part, _)) = parts.find(|(part, value)| record.plan[part] != **value) {
            bail!("that run differs in its {part}");
        }
        Ok(record)
    }

    /// Makes sure that trials of different set-ups are not compared.
    pub fn begin(&mut self, switch: SwitchInfo, generator: GeneratorInfo) -> Result<()> {
        let emc_lab_version = env!("CARGO_PKG_VERSION").to_owned();
        let setup = Setup {
            emc_lab_version,
            switch,
            generator,
        };
        if let Some(earlier) = self.setup().filter(|_| !self.trials().is_empty()) {
            ensure!(
                (&earlier.switch, &earlier.generator) == (&setup.switch, &setup.generator),
                "the lab has changed since {} was begun, from {} to {}",
                self.path.display(),
                json!(earlier),
                json!(setup)
            );
            eprintln!("Resuming after {} trials", self.trials().len());
        }
        self.record.setup = Some(setup);
        Ok(())
    }

    pub fn setup(&self) -> Option<&Setup> {
        self.record.setup.as_ref()
    }

    pub fn is_complete(&self) -> bool {
        self.record.complete
    }

    pub fn trials(&self) -> &[Trial] {
        &self.record.trials
    }

    pub fn trials_of(&self, pairing: &Pairing, purpose: Purpose) -> Vec<&Trial> {
        let wanted = |trial: &&Trial| trial.pairing == *pairing && trial.purpose == purpose;
        self.trials().iter().filter(wanted).collect()
    }

    pub fn lossless_rates(&self, pairing: &Pairing) -> Option<LosslessRates> {
        let search = self.record.searches.iter().find(|(own, _)| own == pairing);
        search.map(|&(_, rates)| rates)
    }

    pub fn add_trial(&mut self, trial: Trial) -> Result<()> {
        self.record.trials.push(trial);
        self.save()
    }

    pub fn add_search(&mut self, pairing: Pairing, rates: LosslessRates) -> Result<()> {
        self.record.searches.push((pairing, rates));
        self.save()
    }

    pub fn finish(&mut self) -> Result<()> {
        self.record.complete = true;
        self.save()
    }

    fn save(&self) -> Result<()> {
        output::text_file(self.path, &self.document()?)
    }

    pub fn document(&self) -> Result<String> {
        #[derive(Serialize)]
        struct Content<'a> {
            #[serde(flatten)]
            results: Results,
            #[serde(flatten)]
            record: &'a Record,
        }
        let (results, record) = (results::of(self), &self.record);
        output::document(FORMAT, Content { results, record })
    }
}
