//! Drives `capture`, `wire`, `flow` and `window`, on one thread or several, and gives ticks.

mod tick;

pub use tick::{PacketCounts, Tick};

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;

use crate::config::Config;

pub struct Sensor {}

impl Sensor {
    /// Opens the files (`-` is standard input) as one capture.
    pub fn files(_paths: &[PathBuf], _config: Arc<Config>) -> anyhow::Result<Self> {
        Ok(Self {})
    }

    /// Opens the interface, which needs the privilege, and starts no thread.
    pub fn live(_interface: &str, _config: Arc<Config>) -> anyhow::Result<Self> {
        Ok(Self {})
    }

    /// Reads until the input ends or `on_tick` breaks. A live sensor ticks on an idle link too.
    pub fn run(self, _on_tick: impl FnMut(Tick) -> ControlFlow<()>) -> anyhow::Result<()> {
        Ok(())
    }
}
