//! Reads each server's Prometheus node_exporter, for the figures of its machine.

mod counters;
mod scrape;
mod settings;
mod task;

pub use scrape::check;
pub use settings::{Address, Assignment, Settings};
pub use task::{Targets, start};
