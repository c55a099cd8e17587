//! How far one sensor can be trusted now. Its silence is counted in the hub's ticks, so neither
//! host's clock matters, and a hub that was itself held up blames nobody.

use std::sync::Arc;

use crate::base::time::{Span, TICK};
use crate::engine::Snapshot;

/// A sensor that has been quiet for longer hands its servers to a livelier one.
const FRESH: Span = Span::seconds(1);
/// Hubs and sensors are often started together, and a sensor may be the slower.
const FIRST_CONTACT: Span = Span::seconds(10);

#[derive(Clone, Debug)]
pub struct SensorState {
    pub name: Arc<str>,
    snapshot: Option<Arc<Snapshot>>,
    /// Since its last new tick.
    silence: Span,
    is_connected: bool,
    /// Why it is lost or blind.
    pub fault: Option<String>,
    /// How long its capture has had a fault.
    blindness: Span,
}

impl SensorState {
    pub fn new(name: &str) -> Self {
        Self {
            name: name.into(),
            snapshot: None,
            silence: Span::ZERO,
            is_connected: false,
            fault: None,
            blindness: Span::ZERO,
        }
    }

    /// Once a tick, with the newest snapshot and what is wrong with the connection.
    pub fn update(&mut self, newest: Option<Arc<Snapshot>>, error: Option<&str>, lost_after: Span) {
        let time = |snapshot: &Option<Arc<Snapshot>>| snapshot.as_ref().map(|snapshot| snapshot.time);
        if newest.is_some() && time(&newest) != time(&self.snapshot) {
            (self.snapshot, self.silence) = (newest, Span::ZERO);
        } else {
            self.silence = self.silence + TICK;
        }
        self.is_connected = error.is_none();
        let patience = if self.snapshot.is_some() { lost_after } else { lost_after.max(FIRST_CONTACT) };
        self.fault = if self.silence >= patience {
            Some(error.unwrap_or("it sends no new ticks: check its host and its capture").to_owned())
        } else {
            self.snapshot.as_ref().and_then(|snapshot| snapshot.capture.fault.clone())
        };
        self.blindness = if self.fault.is_some() { self.blindness + TICK } else { Span::ZERO };
    }

    /// Its fault, once that has lasted. A step of its clock blinds a sensor only for a moment.
    pub fn alarm(&self, lost_after: Span) -> Option<&str> {
        self.fault.as_deref().filter(|_| self.silence.max(self.blindness) >= lost_after)
    }

    /// Its view, unless it is lost or blind.
    pub fn view(&self) -> Option<&Snapshot> {
        self.snapshot.as_deref().filter(|_| self.fault.is_none())
    }

    pub fn is_fresh(&self) -> bool {
        self.is_connected && self.silence <= FRESH
    }

    /// Not heard from yet, and not yet overdue.
    pub fn is_awaited(&self) -> bool {
        self.snapshot.is_none() && self.fault.is_none()
    }
}
