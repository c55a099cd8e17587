//! The agent as a whole.

use serde::Serialize;

use super::capture::{CaptureJson, PoolJson};
use super::{SCHEMA, Unix, time_of};
use crate::base::time::Time;
use crate::engine::Snapshot;
use crate::live::{Mode, PeerStatus, Playback};
use crate::serve::Context;

#[derive(Serialize)]
pub struct StatusJson {
    schema: u32,
    version: &'static str,
    mode: &'static str,
    source: String,
    pub run: u64,
    started: Option<Unix>,
    time: Option<Unix>,
    age: Option<f64>,
    stale: bool,
    access: AccessJson,
    history: HistoryJson,
    pub replay: Option<ReplayJson>,
    capture: CaptureJson,
    pools: Vec<PoolJson>,
    adapters: Vec<PeerJson>,
    receivers: Vec<PeerJson>,
    sensors: Vec<PeerJson>,
    exporters: Vec<PeerJson>,
    storage: Vec<PeerJson>,
}

#[derive(Serialize)]
struct AccessJson {
    token: bool,
    read_only: bool,
}

#[derive(Serialize)]
struct HistoryJson {
    from: Option<Unix>,
    persistent: bool,
}

impl StatusJson {
    /// The status inside a report, where nothing runs and nothing can be changed.
    pub fn of_report(source: &str, started: Option<Time>, snapshot: &Snapshot) -> Self {
        Self {
            schema: SCHEMA,
            version: env!("CARGO_PKG_VERSION"),
            mode: mode_name(Mode::Report),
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
            adapters: Vec::new(),
            receivers: Vec::new(),
            sensors: Vec::new(),
            exporters: Vec::new(),
            storage: Vec::new(),
        }
    }

    pub fn of_agent(context: &Context, snapshot: &Snapshot) -> Self {
        let bus = &context.bus;
        let pulse = *bus.pulse.borrow();
        let (oldest, persistent) = context.history.extent();
        let access = context.access.borrow().clone();
        let peers = |peers: &[PeerStatus]| peers.iter().cloned().map(PeerJson::from).collect();
        Self {
            mode: mode_name(context.mode),
            run: pulse.run,
            age: pulse.first.map(|_| pulse.last.elapsed().as_millis() as f64 / 1e3),
            stale: context.is_stale(),
            access: AccessJson { token: access.has_token(), read_only: access.is_read_only() },
            history: HistoryJson { from: oldest.or(pulse.first).map(Unix), persistent },
            replay: context.player.as_ref().map(|player| player.playback().into()),
            adapters: peers(&bus.adapters.borrow()),
            receivers: peers(&bus.receivers.borrow()),
            sensors: peers(&bus.sensors.borrow()),
            exporters: peers(&bus.exporters.borrow()),
            storage: peers(&bus.storage.borrow()),
            ..Self::of_report(&context.source, pulse.first, snapshot)
        }
    }
}

fn mode_name(mode: Mode) -> &'static str {
    match mode {
        Mode::Watch => "watch",
        Mode::Replay => "replay",
        Mode::Hub => "hub",
        Mode::Report => "report",
    }
}

#[derive(Clone, Copy, PartialEq, Serialize)]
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

#[derive(Serialize)]
struct PeerJson {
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
