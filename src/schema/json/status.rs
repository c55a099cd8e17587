//! The agent as a whole.

use schemars::JsonSchema;
use serde::Serialize;

use super::capture::{CaptureJson, PoolJson};
use super::{OrderJson, SCHEMA, SilenceJson, Unix, time_of};
use crate::base::time::Time;
use crate::engine::Snapshot;
use crate::schema::{Mode, PeerStatus, Playback};

#[derive(Serialize, JsonSchema)]
pub struct StatusJson {
    pub schema: u32,
    pub version: &'static str,
    pub mode: Mode,
    pub source: String,
    pub run: u64,
    pub started: Option<Unix>,
    pub time: Option<Unix>,
    pub age: Option<f64>,
    pub stale: bool,
    pub access: AccessJson,
    pub history: HistoryJson,
    pub replay: Option<ReplayJson>,
    pub capture: CaptureJson,
    pub pools: Vec<PoolJson>,
    pub overrides: Vec<OrderJson>,
    /// What would keep a drain or a pin from holding, in sentences.
    pub override_notes: Vec<String>,
    pub silences: Vec<SilenceJson>,
    pub adapters: Vec<PeerJson>,
    pub receivers: Vec<PeerJson>,
    pub sensors: Vec<PeerJson>,
    pub exporters: Vec<PeerJson>,
    pub storage: Vec<PeerJson>,
}

#[derive(Serialize, JsonSchema)]
pub struct AccessJson {
    pub token: bool,
    pub read_only: bool,
}

#[derive(Serialize, JsonSchema)]
pub struct HistoryJson {
    pub from: Option<Unix>,
    pub persistent: bool,
}

impl StatusJson {
    /// The status inside a report, where nothing runs and nothing can be changed.
    pub fn of_report(source: &str, started: Option<Time>, snapshot: &Snapshot) -> Self {
        Self {
            schema: SCHEMA,
            version: env!("CARGO_PKG_VERSION"),
            mode: Mode::Report,
            source: source.to_owned(),
            run: 0,
            started: started.map(Unix),
            time: time_of(snapshot).map(Unix),
            age: None,
            stale: false,
            access: AccessJson { token: false, read_only: true },
            history: HistoryJson { from: started.map(Unix), persistent: false },
            replay: None,
            capture: CaptureJson::of(&snapshot.capture),
            pools: snapshot.pools.iter().map(PoolJson::of).collect(),
            overrides: Vec::new(),
            override_notes: Vec::new(),
            silences: Vec::new(),
            adapters: Vec::new(),
            receivers: Vec::new(),
            sensors: Vec::new(),
            exporters: Vec::new(),
            storage: Vec::new(),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, JsonSchema)]
pub struct ReplayJson {
    state: &'static str,
    speed: f64,
    from: Option<Unix>,
    to: Option<Unix>,
    seekable: bool,
}

impl From<Playback> for ReplayJson {
    fn from(playback: Playback) -> Self {
        let state = match playback {
            Playback { target: Some(_), .. } => "seeking",
            Playback { ended: true, .. } => "ended",
            Playback { paused: true, .. } => "paused",
            _ => "playing",
        };
        Self {
            state,
            speed: playback.speed.unwrap_or(1.0),
            from: playback.from.map(Unix),
            to: playback.to.map(Unix),
            seekable: playback.seekable,
        }
    }
}

#[derive(Serialize, JsonSchema)]
pub struct PeerJson {
    name: String,
    kind: &'static str,
    error: Option<String>,
    warnings: Vec<String>,
    detail: String,
    last_success: Option<Unix>,
    successes: u64,
    failures: u64,
    queued: u64,
    discarded: u64,
}

impl From<PeerStatus> for PeerJson {
    fn from(peer: PeerStatus) -> Self {
        Self {
            name: peer.name,
            kind: peer.kind,
            error: peer.error,
            warnings: peer.warnings,
            detail: peer.detail,
            last_success: peer.last_success.map(Unix),
            successes: peer.successes,
            failures: peer.failures,
            queued: peer.queued,
            discarded: peer.discarded,
        }
    }
}
