//! The API's documents for a whole capture, with no agent: what an HTML report holds.

use std::cell::RefCell;

use anyhow::{Context, Result};
use serde_json::{Value, to_value};

use super::json::{IncidentsJson, OverviewJson, RangeQuery, SeriesJson, ServerJson, ServersJson, StatusJson};
use crate::base::endpoint::Endpoint;
use crate::base::time::Time;
use crate::engine::{Changes, Snapshot};
use crate::history::{Batch, History, IncidentFilter, Place, Recorder, Settings};

/// Takes every tick of a capture, in bounded memory.
pub struct Archive {
    source: String,
    started: Option<Time>,
    recorder: Recorder,
    batch: Batch,
    history: History,
}

impl Archive {
    pub fn new(source: &str) -> Result<Self> {
        Ok(Self {
            source: source.to_owned(),
            started: None,
            recorder: Recorder::default(),
            batch: Batch::default(),
            history: History::open(Place::Recording, Settings::default())?,
        })
    }

    pub fn record(&mut self, snapshot: &Snapshot, changes: &Changes) -> Result<()> {
        self.started.get_or_insert(snapshot.time);
        self.recorder.record(snapshot, changes, &mut self.batch);
        if self.batch.is_ripe() {
            self.history.write(&std::mem::take(&mut self.batch))?;
        }
        Ok(())
    }

    /// `last` is the state at the end of the capture.
    pub fn finish(mut self, last: &Snapshot) -> Result<Report> {
        self.history.write(&self.batch)?;
        Ok(Report {
            source: self.source,
            started: self.started,
            last: last.clone(),
            history: self.history.into(),
        })
    }
}

/// Each method gives what the route of its name would. A range starts by default with the capture.
pub struct Report {
    source: String,
    started: Option<Time>,
    last: Snapshot,
    history: RefCell<History>,
}

impl Report {
    pub fn status(&self) -> Result<Value> {
        Ok(to_value(StatusJson::of_report(&self.source, self.started, &self.last))?)
    }

    pub fn servers(&self) -> Result<Value> {
        Ok(to_value(ServersJson::of(&self.last))?)
    }

    pub fn server(&self, server: Endpoint) -> Result<Value> {
        let status = self.last.server(server).with_context(|| format!("{server} is not in the capture"))?;
        Ok(to_value(ServerJson::with_rankings(status))?)
    }

    pub fn series(&self, server: Endpoint, query: RangeQuery) -> Result<Value> {
        let range = self.since_start(query).for_series(self.last.time)?;
        Ok(to_value(SeriesJson::read(&mut self.history.borrow_mut(), server, range)?)?)
    }

    pub fn overview(&self, query: RangeQuery) -> Result<Value> {
        let range = self.since_start(query).for_overview(self.last.time)?;
        Ok(to_value(OverviewJson::read(&mut self.history.borrow_mut(), range)?)?)
    }

    /// All of them, on one page.
    pub fn incidents(&self) -> Result<Value> {
        let filter = IncidentFilter { limit: usize::MAX, ..IncidentFilter::default() };
        Ok(to_value(IncidentsJson::read(&mut self.history.borrow_mut(), filter)?)?)
    }

    fn since_start(&self, query: RangeQuery) -> RangeQuery {
        let start = self.started.map(|first_tick| (first_tick - crate::base::time::TICK).as_seconds());
        RangeQuery { from: query.from.or(start), ..query }
    }
}
