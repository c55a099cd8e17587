//! The agent's status, gathered from its parts.

use super::Context;
use crate::engine::Snapshot;
use crate::schema::PeerStatus;
use crate::schema::json::{AccessJson, HistoryJson, PeerJson, StatusJson, Unix};

impl Context {
    pub(super) fn status(&self, snapshot: &Snapshot) -> StatusJson {
        let bus = &self.bus;
        let pulse = *bus.pulse.borrow();
        let (oldest, persistent) = self.history.extent();
        let access = self.access.borrow().clone();
        let peers = |peers: &[PeerStatus]| peers.iter().cloned().map(PeerJson::from).collect();
        StatusJson {
            mode: self.mode,
            run: pulse.run,
            age: pulse.first.map(|_| pulse.last.elapsed().as_millis() as f64 / 1e3),
            stale: self.is_stale(),
            access: AccessJson { token: access.has_token(), read_only: access.is_read_only() },
            history: HistoryJson { from: oldest.or(pulse.first).map(Unix), persistent },
            replay: self.player.as_ref().map(|player| player.playback().into()),
            overrides: self.overrides(),
            override_notes: self.override_notes(),
            silences: self.silences(),
            adapters: peers(&bus.adapters.borrow()),
            receivers: peers(&bus.receivers.borrow()),
            sensors: peers(&bus.sensors.borrow()),
            exporters: peers(&bus.exporters.borrow()),
            storage: peers(&bus.storage.borrow()),
            ..StatusJson::of_report(&self.source, pulse.first, snapshot)
        }
    }
}
