//! What an agent says about itself.

use schemars::JsonSchema;
use serde::Serialize;

use crate::base::time::Time;

/// Which command the agent runs as.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    Watch,
    Replay,
    Hub,
    /// No agent, but its documents inside an HTML report.
    Report,
}

/// How something outside is doing: a balancer, an alert receiver, a sensor, an exporter or the database.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PeerStatus {
    pub name: String,
    /// Such as `haproxy`, `email` or `sensor`.
    pub kind: &'static str,
    /// What is wrong now, with the fix. It never holds a secret.
    pub error: Option<String>,
    pub warnings: Vec<String>,
    /// What it last did, or in a dry run would have done.
    pub detail: String,
    pub last_success: Option<Time>,
    pub successes: u64,
    pub failures: u64,
    /// Work that is waiting, and work that a bound discarded.
    pub queued: u64,
    pub discarded: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Playback {
    pub paused: bool,
    /// `None` takes ticks as they come.
    pub speed: Option<f64>,
    /// Where a seek is heading.
    pub target: Option<Time>,
    pub ended: bool,
    /// The capture's first and last tick.
    pub from: Option<Time>,
    pub to: Option<Time>,
    pub seekable: bool,
}
