//! Builds Open vSwitch with and without rust-emc, and runs private instances of
//! it. Nothing here needs root or touches the system's own Open vSwitch.

#![allow(clippy::missing_errors_doc, reason = "errors are messages for users")]

pub mod build;
mod counters;
mod daemon;
pub mod interrupt;
mod switch;
mod tool;

pub use counters::{Counters, Hits};
pub use switch::{ReplayPort, Switch};
