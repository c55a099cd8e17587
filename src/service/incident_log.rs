//! A log line when an incident begins, changes its cause and ends.

use std::collections::HashMap;

use tokio::sync::broadcast::error::RecvError;

use crate::engine::{Cause, Incident};
use crate::live::Bus;

/// It never returns.
pub async fn follow(bus: &Bus) {
    let mut incidents = bus.incidents.subscribe();
    let mut log = IncidentLog::default();
    loop {
        log.catch_up(bus);
        loop {
            match incidents.recv().await {
                Ok(incident) => log.note(&incident),
                Err(RecvError::Lagged(_)) => break,
                Err(RecvError::Closed) => std::future::pending().await,
            }
        }
    }
}

/// The bus repeats an incident whenever a detail changes, which is no news for a log.
#[derive(Default)]
struct IncidentLog {
    open: HashMap<u64, Cause>,
}

impl IncidentLog {
    fn catch_up(&mut self, bus: &Bus) {
        let open = bus.open_incidents.borrow().clone();
        self.open.retain(|&id, _| open.iter().any(|incident| incident.id == id));
        open.iter().for_each(|incident| self.note(incident));
    }

    fn note(&mut self, incident: &Incident) {
        let Incident { id, label, cause, .. } = incident;
        if let Some(to) = incident.to {
            if self.open.remove(id).is_some() {
                let lasted = to.since(incident.from);
                tracing::info!(incident = id, cause = cause.name(), "{label}: {cause} ended after {lasted}");
            }
        } else if self.open.insert(*id, *cause) != Some(*cause) {
            let evidence = incident.explanation.evidence.first().map_or("", String::as_str);
            tracing::warn!(incident = id, cause = cause.name(), "{label}: {cause}. {evidence}");
        }
    }
}
