//! The engine's end of the bus: inputs come in, and snapshots go out.

use std::sync::Arc;
use std::time::Instant;

use tokio::sync::{mpsc, oneshot, watch};

use crate::agent::bus::{Bus, Command, Machines, Pulse};
use crate::agent::history::{self, Recorder, Saved};
use crate::base::endpoint::Endpoint;
use crate::engine::diagnosis::SavedBaseline;
use crate::engine::{Cause, Changes, Incident, Override, Snapshot};
use crate::{engine, sensor};

/// Something that the engine must do before its next tick.
pub enum Input {
    Reconfigure(Arc<sensor::Settings>, Arc<engine::Settings>),
    Override(Endpoint, Option<Override>),
    Forget(Endpoint),
    Baseline(Endpoint, Box<SavedBaseline>),
    Machines(Machines),
}

/// Held by whatever makes the snapshots. The agent ends when it is dropped.
pub struct Feed {
    bus: Bus,
    commands: mpsc::Receiver<Command>,
    sensor: watch::Receiver<Arc<sensor::Settings>>,
    /// On a reload it is replaced after `sensor`.
    engine: watch::Receiver<Arc<engine::Settings>>,
    machines: watch::Receiver<Machines>,
    saved: Saved,
    history: history::Handle,
    recorder: Recorder,
    failure: oneshot::Sender<anyhow::Error>,
}

impl Feed {
    /// The receiver gets the error given to [`Self::fail`], or closes when the feed is dropped.
    pub fn new(
        bus: Bus,
        commands: mpsc::Receiver<Command>,
        sensor: watch::Receiver<Arc<sensor::Settings>>,
        engine: watch::Receiver<Arc<engine::Settings>>,
        history: history::Handle,
        saved: Saved,
    ) -> (Self, oneshot::Receiver<anyhow::Error>) {
        let (failure, ended) = oneshot::channel();
        let machines = bus.machines.subscribe();
        (
            Self {
                bus,
                commands,
                sensor,
                engine,
                machines,
                saved,
                history,
                recorder: Recorder::default(),
                failure,
            },
            ended,
        )
    }

    pub fn bus(&self) -> &Bus {
        &self.bus
    }

    pub fn sensor_settings(&self) -> Arc<sensor::Settings> {
        self.sensor.borrow().clone()
    }

    pub fn engine_settings(&self) -> Arc<engine::Settings> {
        self.engine.borrow().clone()
    }

    pub fn is_stopping(&self) -> bool {
        *self.bus.stopping.borrow()
    }

    /// Call it before each tick. The first call gives what the last run left in history.
    pub fn poll_inputs(&mut self) -> Vec<Input> {
        let mut inputs = Vec::new();
        if self.engine.has_changed().unwrap_or(false) {
            let engine = self.engine.borrow_and_update().clone();
            inputs.push(Input::Reconfigure(self.sensor_settings(), engine));
        }
        if self.machines.has_changed().unwrap_or(false) {
            inputs.push(Input::Machines(self.machines.borrow_and_update().clone()));
        }
        let Saved { overrides, baselines } = std::mem::take(&mut self.saved);
        inputs.extend(overrides.into_iter().map(|(server, order)| Input::Override(server, Some(order))));
        inputs
            .extend(baselines.into_iter().map(|(server, baseline)| Input::Baseline(server, baseline.into())));
        while let Ok(command) = self.commands.try_recv() {
            inputs.push(match command {
                Command::SetOverride(server, order) => Input::Override(server, order),
                Command::Forget(server) => {
                    // There may be no listener.
                    let _ = self.bus.forgotten.send(server);
                    Input::Forget(server)
                }
            });
        }
        inputs
    }

    /// Hands one tick to history and to every listener. It waits for none of them.
    pub fn publish(&mut self, snapshot: Snapshot, changes: Changes) {
        let is_ripe = self.history.add(|batch| {
            self.recorder.record(&snapshot, &changes, batch);
            batch.is_ripe()
        });
        if is_ripe || changes.incidents.iter().any(|incident| self.begins_or_ends(incident)) {
            self.history.write_soon();
        }
        self.bus.pulse.send_modify(|pulse| {
            pulse.first.get_or_insert(snapshot.time);
            pulse.last = Instant::now();
        });
        self.bus.snapshot.send_replace(Arc::new(snapshot));
        for incident in changes.incidents {
            self.announce(Arc::new(incident));
        }
    }

    fn begins_or_ends(&self, incident: &Incident) -> bool {
        self.bus.open_incidents.borrow().iter().any(|open| open.id == incident.id) == incident.to.is_some()
    }

    fn announce(&self, incident: Arc<Incident>) {
        let before = self
            .bus
            .open_incidents
            .borrow()
            .iter()
            .find(|open| open.id == incident.id)
            .map(|open| open.cause);
        log(&incident, before);
        self.bus.open_incidents.send_modify(|open| {
            open.retain(|other| other.id != incident.id);
            if incident.to.is_none() {
                open.insert(open.partition_point(|other| other.id < incident.id), incident.clone());
            }
        });
        // There may be no listener.
        let _ = self.bus.incidents.send(incident);
    }

    pub fn save_baselines(&self, baselines: Vec<(Endpoint, SavedBaseline)>) {
        if self.history.is_in_folder() {
            self.history.add(|batch| batch.set_baselines(baselines));
        }
    }

    /// Waits for history where it lags, so that a fast replay loses no sample.
    pub(super) fn let_history_catch_up(&self) {
        if self.history.add(|batch| batch.is_ripe()) {
            self.history.wait_for(|_| ());
        }
    }

    /// Forgets everything, for a replay that starts again.
    pub(super) fn begin_new_run(&mut self) {
        self.recorder = Recorder::default();
        self.history.wait_for(|history| {
            if let Err(error) = history.clear() {
                tracing::error!("cannot clear the history: {error}");
            }
        });
        self.bus.pulse.send_modify(|pulse| *pulse = Pulse::new_run(pulse.run));
        self.bus.snapshot.send_replace(Arc::default());
        self.bus.open_incidents.send_replace(Vec::new());
        self.bus.overrides.send_replace(Default::default());
    }

    /// Ends the agent with this error.
    pub fn fail(self, error: anyhow::Error) {
        let _ = self.failure.send(error);
    }
}

/// A line when an incident begins, changes its cause or ends. `before` is its cause if it was open.
fn log(incident: &Incident, before: Option<Cause>) {
    let Incident { id, label, cause, explanation, .. } = incident;
    match incident.to {
        None if before != Some(*cause) => {
            let evidence = explanation.evidence.first().map(ToString::to_string).unwrap_or_default();
            tracing::warn!(incident = id, cause = cause.name(), "{label}: {cause}. {evidence}");
        }
        Some(to) if before.is_some() => {
            let lasted = to.since(incident.from);
            tracing::info!(incident = id, cause = cause.name(), "{label}: {cause} ended after {lasted}");
        }
        _ => {}
    }
}
