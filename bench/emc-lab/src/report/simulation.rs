//! A section for the results of `sim`.

use anyhow::Result;
use maud::{Markup, html};
use serde::Deserialize;
use serde_json::{Map, Value};

use super::page;
use crate::chart::{self, Axis, Curve, Quantity};
use crate::output;

#[derive(Deserialize)]
pub struct Simulation {
    workload: String,
    sweep_of: Option<Axis>,
    results: Vec<Row>,
    #[serde(flatten)]
    setup: Map<String, Value>,
}

#[derive(Deserialize)]
struct Row {
    cache: String,
    sweep: Option<f64>,
    entries: u64,
    bytes: Option<u64>,
    hit_rate: f64,
    hit_rate_without_compulsory: f64,
}

impl Simulation {
    fn curves(&self) -> Result<Option<String>> {
        let mut sizes = Vec::from_iter(self.results.iter().filter_map(|row| row.sweep));
        sizes.sort_by(f64::total_cmp);
        sizes.dedup();
        let Some(axis) = self.sweep_of.filter(|_| sizes.len() > 1) else {
            return Ok(None);
        };
        let curve = |rows: &[Row]| {
            let rates = Vec::from_iter(rows.iter().map(|row| (row.sweep, row.hit_rate)));
            Curve::over(&rows[0].cache, &sizes, &rates)
        };
        let curves = Vec::from_iter(self.results.chunk_by(|a, b| a.cache == b.cache).map(curve));
        chart::lines(&self.workload, axis, Quantity::HitRate, &curves).map(Some)
    }

    pub fn section(&self, name: &str) -> Result<Markup> {
        let cells = |row: &Row| {
            [
                Some(row.cache.clone()),
                Some(row.entries.to_string()),
                row.bytes.map(|bytes| bytes.to_string()),
                Some(output::percent(row.hit_rate)),
                Some(output::percent(row.hit_rate_without_compulsory)),
            ]
        };
        let header = [
            "cache",
            "entries",
            "bytes",
            "hit rate",
            "without first packets",
        ];
        Ok(html! {
            h2 { "Simulated: " (self.workload) " " small { (name) } }
            p { "These are hit rates alone. They say nothing of what a lookup costs." }
            @if let Some(svg) = self.curves()? {
                (page::figure(&svg))
            } @else {
                p.note { "Curves need several sizes: give sim --entries, --memory or --alpha." }
            }
            (page::table(header, &Vec::from_iter(self.results.iter().map(cells))))
            (page::setup(self.setup.iter().filter(|(name, _)| !name.starts_with("format"))))
        })
    }
}
