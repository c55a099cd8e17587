//! The moments that charts mark: restarts, and the operators' notes.

use schemars::JsonSchema;
use serde::Serialize;

use super::{SCHEMA, Unix};
use crate::base::endpoint::Endpoint;
use crate::base::time::Time;
use crate::engine::Cause;
use crate::engine::diagnosis::State;
use crate::schema::{IncidentFilter, Note, Past};

/// Of each kind, the newest.
const MOST_MARKERS: usize = 500;

#[derive(Serialize, JsonSchema)]
pub struct MarkersJson {
    schema: u32,
    /// The oldest first.
    markers: Vec<MarkerJson>,
}

#[derive(Serialize, JsonSchema)]
pub struct MarkerJson {
    /// `note` or `restart`.
    kind: &'static str,
    time: Unix,
    /// `null` for a note on the whole site.
    server: Option<Endpoint>,
    text: String,
}

impl From<Note> for MarkerJson {
    fn from(Note { time, server, text }: Note) -> Self {
        Self { kind: "note", time: Unix(time), server, text }
    }
}

impl MarkersJson {
    pub fn read(history: &mut dyn Past, (from, to): (Time, Time)) -> anyhow::Result<Self> {
        let restarts = history.incidents(&IncidentFilter {
            from: Some(from),
            to: Some(to),
            cause: Some(Cause::State(State::Restart)),
            limit: MOST_MARKERS,
            ..IncidentFilter::default()
        })?;
        // While it lasts, it may yet turn out to be a crash.
        let restarts = restarts.into_iter().map(|record| record.incident).filter(|it| it.to.is_some());
        let restarts = restarts.map(|incident| MarkerJson {
            kind: "restart",
            time: Unix(incident.from),
            server: incident.subject.endpoint(),
            text: format!("{} restarted", incident.label),
        });
        let notes = history.notes((from, to), MOST_MARKERS)?.into_iter().map(MarkerJson::from);
        let mut markers: Vec<_> = restarts.chain(notes).collect();
        markers.sort_by_key(|marker| marker.time.0);
        Ok(Self { schema: SCHEMA, markers })
    }
}
