//! A switch's counters. They only grow, so an interval is the difference of two
//! readings and nothing needs clearing.

use std::ops::Sub;

use anyhow::{Context, Result};
use serde::Deserialize;

/// The replay ports' packet counts, and the clocks at the same moment.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Counters {
    /// Packets received.
    pub rx_packets: u64,
    /// Packets sent.
    pub tx_packets: u64,
    /// The cycle counter that OVS's own statistics use.
    pub cycles: u64,
    /// A monotonic clock.
    pub microseconds: u64,
}

impl Sub for Counters {
    type Output = Self;

    fn sub(self, earlier: Self) -> Self {
        Self {
            rx_packets: self.rx_packets - earlier.rx_packets,
            tx_packets: self.tx_packets - earlier.tx_packets,
            cycles: self.cycles.wrapping_sub(earlier.cycles),
            microseconds: self.microseconds - earlier.microseconds,
        }
    }
}

/// Where the datapath's passes found their megaflows, by `pmd-perf-show`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Hits {
    /// In the simple-match table, which bypasses all caches.
    pub simple_match: u64,
    /// In the EMC, the SMC or a cache that replaces them.
    pub cache: u64,
    /// In the classifier.
    pub classifier: u64,
    /// Nowhere: upcalls, whether they succeeded or not.
    pub upcalls: u64,
}

impl Hits {
    /// Sums over all threads.
    pub(crate) fn parse(pmd_perf_show: &str) -> Result<Self> {
        let mut hits = Self::default();
        for (label, rest) in pmd_perf_show
            .lines()
            .filter_map(|line| line.split_once(':'))
        {
            let sum = match label.trim() {
                "- Simple Match hits" => &mut hits.simple_match,
                "- EMC hits" | "- SMC hits" => &mut hits.cache,
                "- Megaflow hits" => &mut hits.classifier,
                "- Upcalls" | "- Lost upcalls" => &mut hits.upcalls,
                _ => continue,
            };
            let number = rest.split_whitespace().next().unwrap_or_default();
            *sum += number
                .parse::<u64>()
                .with_context(|| format!("pmd-perf-show printed {label}:{rest}"))?;
        }
        Ok(hits)
    }

    /// The share of passes that hit a cache.
    #[must_use]
    pub fn rate(&self) -> f64 {
        let passes = self.simple_match + self.cache + self.classifier + self.upcalls;
        self.cache as f64 / passes.max(1) as f64
    }
}

impl Sub for Hits {
    type Output = Self;

    fn sub(self, earlier: Self) -> Self {
        Self {
            simple_match: self.simple_match - earlier.simple_match,
            cache: self.cache - earlier.cache,
            classifier: self.classifier - earlier.classifier,
            upcalls: self.upcalls - earlier.upcalls,
        }
    }
}
