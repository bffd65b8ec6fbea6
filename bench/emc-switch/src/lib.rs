//! Builds Open vSwitch with and without rust-emc, and runs private instances of
//! it. Nothing here needs root or touches the system's own Open vSwitch.

#![allow(clippy::missing_errors_doc, reason = "errors are messages for users")]

pub mod build;
mod coprocess;
mod counters;
mod daemon;
pub mod generator;
pub mod interrupt;
mod switch;
pub mod tool;

pub use coprocess::Coprocess;
pub use counters::{Counters, Hits, PmdLoad, PortCounters};
pub use daemon::Daemon;
pub use switch::{ReplayPort, Switch, quote};
