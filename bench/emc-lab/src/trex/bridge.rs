//! Our own bridge in the user's switch, and the settings that we borrow.

use anyhow::{Context, Result, bail, ensure};
use emc_switch::{Hits, PmdLoad, quote};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::lab::{Port, Switch};
use crate::contender::{CACHE_KEYS, Contender};
use crate::host::cpu_model;

/// Marks the bridge as ours, and holds the switch's own settings. They are thus
/// not lost however this process ends.
const SAVED_SETTINGS: &str = "external_ids:emc-lab-saved-settings";

/// Values of [`CACHE_KEYS`], in OVSDB's syntax.
type Settings = [Option<String>; 3];

/// Dropping it removes it, and puts the settings back.
pub struct Bridge<'a> {
    switch: &'a Switch,
    saved: Settings,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SwitchInfo {
    pub ovs_version: String,
    pub dpdk_version: String,
    pub cpu: String,
    pub pmd_threads: usize,
}

/// Arguments of `ovs-vsctl` that bring about the `settings`.
fn configure(settings: &Settings) -> Vec<String> {
    let mut args = Vec::new();
    for (key, value) in CACHE_KEYS.iter().zip(settings) {
        let (verb, column) = match value {
            Some(value) => ("set", vec![format!("other_config:{key}={value}")]),
            None => ("remove", vec!["other_config".to_owned(), (*key).to_owned()]),
        };
        args.extend(["--", verb, "Open_vSwitch", "."].map(str::to_owned));
        args.extend(column);
    }
    args
}

fn remove(switch: &Switch, saved: &Settings) -> Result<String> {
    let delete = ["--if-exists", "del-br", &switch.bridge].map(str::to_owned);
    switch.vsctl(&[&delete[..], &configure(saved)].concat())
}

/// Cleans up after a run that could not, and refuses to touch any other bridge.
fn remove_leftover(switch: &Switch) -> Result<()> {
    let name = &switch.bridge;
    let bridges = switch
        .vsctl(&["list-br"])
        .context("cannot reach the switch")?;
    if bridges.lines().any(|bridge| bridge == name) {
        let mark = switch.vsctl(&["--if-exists", "get", "Bridge", name, SAVED_SETTINGS])?;
        let saved =
            serde_json::from_str(&mark).and_then(|json: String| serde_json::from_str(&json));
        let Ok(saved) = saved else {
            bail!("the switch has a bridge {name} already; give switch.bridge another name");
        };
        eprintln!("Removing the bridge {name} that an earlier run left");
        remove(switch, &saved)?;
    }
    Ok(())
}

impl<'a> Bridge<'a> {
    pub fn create(switch: &'a Switch) -> Result<Self> {
        remove_leftover(switch)?;
        let mut get = ["--if-exists", "get", "Open_vSwitch", "."]
            .map(str::to_owned)
            .to_vec();
        get.extend(CACHE_KEYS.map(|key| format!("other_config:{key}")));
        let values = switch.vsctl(&get)?;
        let mut values = values.lines();
        let saved = CACHE_KEYS.map(|_| {
            values
                .next()
                .filter(|value| !value.is_empty())
                .map(str::to_owned)
        });

        let name = &switch.bridge;
        let mark = format!(
            "{SAVED_SETTINGS}={}",
            quote(&serde_json::to_string(&saved)?)
        );
        let bridge = Self { switch, saved };
        #[rustfmt::skip]
        switch.vsctl(&[
            "add-br", name, "--", "set", "Bridge", name, "datapath_type=netdev", "fail_mode=secure", &mark,
        ])?;
        ensure!(
            switch
                .appctl(&["ofproto/list"])?
                .lines()
                .any(|running| running == name),
            "the switch cannot make a userspace bridge, which needs /dev/net/tun and \
             CAP_NET_ADMIN; see its log"
        );
        ensure!(
            switch
                .appctl(&["list-commands"])?
                .contains("flow-cache-show"),
            "the switch was built without rust-emc"
        );
        bridge.add_port(&switch.input, "in", 1)?;
        bridge.add_port(&switch.output, "out", 2)?;
        Ok(bridge)
    }

    fn add_port(&self, port: &Port, role: &str, number: u16) -> Result<()> {
        let bridge = &self.switch.bridge;
        let name = port
            .name
            .clone()
            .unwrap_or_else(|| format!("{bridge}-{role}"));
        let mut args = ["add-port", bridge, &name, "--", "set", "Interface", &name]
            .map(str::to_owned)
            .to_vec();
        args.extend([
            format!("type={}", quote(&port.kind)),
            format!("ofport_request={number}"),
        ]);
        args.extend(port.options.iter().map(|(key, value)| {
            let value = value
                .as_str()
                .map_or_else(|| value.to_string(), str::to_owned);
            format!("options:{}={}", quote(key), quote(&value))
        }));
        self.switch.vsctl(&args)?;

        // Not every version of ovs-vsctl fails when the port does.
        match self
            .switch
            .vsctl(&["get", "Interface", &name, "error"])?
            .trim()
        {
            "[]" => Ok(()),
            error => bail!("the switch cannot add the port {name}: {error}"),
        }
    }

    pub fn describe(&self) -> Result<SwitchInfo> {
        let last_word = |text: &str| {
            let word = text.lines().next().and_then(|line| line.rsplit(' ').next());
            word.unwrap_or_default().trim_matches('"').to_owned()
        };
        let dpdk = self
            .switch
            .vsctl(&["get", "Open_vSwitch", ".", "dpdk_version"])?;
        let cpuinfo = self
            .switch
            .run(&["cat", "/proc/cpuinfo"], "")
            .unwrap_or_default();
        Ok(SwitchInfo {
            ovs_version: last_word(&self.switch.appctl(&["version"])?),
            dpdk_version: last_word(&dpdk),
            cpu: cpu_model(&cpuinfo).unwrap_or("unknown").trim().to_owned(),
            pmd_threads: self.pmd_caches()?.len(),
        })
    }

    pub fn replace_rules(&self, rules: &str) -> Result<()> {
        let bridge = &self.switch.bridge;
        let ofctl = [
            "ovs-ofctl",
            "-OOpenFlow15",
            "--bundle",
            "replace-flows",
            bridge,
            "-",
        ];
        self.switch
            .run(&ofctl, rules)
            .context("cannot install the rules")?;
        // The last workload's masks would otherwise slow the classifier for a while.
        self.switch.appctl(&["revalidator/purge"]).map(drop)
    }

    pub fn select_cache(&self, contender: &Contender) -> Result<()> {
        let settings = contender.live_config().map(|value| value.map(quote));
        self.switch.vsctl(&configure(&settings))?;
        let spec = if contender.is_stock() {
            "stock"
        } else {
            &contender.spec
        };
        let caches = self.pmd_caches()?;
        ensure!(!caches.is_empty(), "the switch has no PMD thread");
        ensure!(
            caches.iter().all(|cache| cache["spec"] == spec),
            "the switch did not take {}; its log says why",
            contender.name
        );
        Ok(())
    }

    /// The entries in all PMD threads' tables.
    pub fn cache_size(&self) -> Result<u64> {
        Ok(self
            .pmd_caches()?
            .iter()
            .filter_map(|cache| cache["entries"].as_u64())
            .sum())
    }

    fn pmd_caches(&self) -> Result<Vec<Value>> {
        let show = self
            .switch
            .appctl(&["--format=json", "dpif-netdev/flow-cache-show"])?;
        let mut show: Value = serde_json::from_str(&show)?;
        let mut threads: Vec<Value> = serde_json::from_value(show["threads"].take())?;
        threads.retain(|thread| thread["thread"] == "pmd");
        Ok(threads)
    }

    pub fn clear_counters(&self) -> Result<()> {
        self.switch
            .appctl(&["dpif-netdev/pmd-stats-clear"])
            .map(drop)
    }

    /// The counters, after traffic that lasted `seconds`.
    pub fn counters(&self, seconds: f64) -> Result<(Hits, Option<PmdLoad>)> {
        let show = self.switch.appctl(&["dpif-netdev/pmd-perf-show", "-nh"])?;
        Ok((Hits::parse(&show)?, PmdLoad::parse(&show, seconds)))
    }
}

impl Drop for Bridge<'_> {
    fn drop(&mut self) {
        if let Err(error) = remove(self.switch, &self.saved) {
            eprintln!("warning: cannot restore the switch, which the next run will try: {error:#}");
        }
    }
}
