//! Reads each server's Prometheus node_exporter, for the diagnosis' inside view.

mod counters;
mod scrape;
mod settings;
mod task;

pub use scrape::check;
pub use settings::{Address, Assignment, Settings};
pub use task::{Machines, start};
