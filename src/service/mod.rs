//! Life as a service: logs, systemd notifications and capabilities.

#[derive(Clone, clap::Args)]
pub struct LogArgs {}

pub fn start_logging(_args: &LogArgs) {}

/// Call it once the capture is open and before any other thread starts.
pub fn drop_capabilities() {}

/// Tells systemd that the agent is ready, then feeds the watchdog from the engine's ticks.
pub fn start(_bus: crate::live::Bus) -> tokio::task::JoinHandle<()> {
    tokio::spawn(async {})
}
