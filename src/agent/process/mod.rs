//! Life as a service: logs, systemd notifications and capabilities.

mod capabilities;
mod logging;
mod rate_limit;
mod systemd;

pub use capabilities::{drop_capabilities, keep_only_capture_capability};
pub use logging::{LogArgs, discarded_log_lines, start_logging};

use crate::agent::bus::Bus;

/// Tells systemd that the agent is ready, so call it once the listeners are bound. The task then
/// feeds the watchdog from the engine's ticks, until the bus stops.
pub fn start(bus: Bus) -> tokio::task::JoinHandle<()> {
    tokio::spawn(async move {
        tokio::select! {
            () = systemd::report(&bus) => {}
            () = logging::report_discards() => {}
        }
    })
}
