//! The history of a whole capture, with no agent: what an HTML report is drawn from.

use anyhow::Result;

use super::{Batch, History, Place, Recorder, Settings};
use crate::engine::{Changes, Snapshot};

/// Takes every tick of a capture, in bounded memory.
pub struct Recording {
    recorder: Recorder,
    batch: Batch,
    history: History,
}

impl Recording {
    pub fn new() -> Result<Self> {
        let history = History::open(Place::Recording, Settings::default())?;
        Ok(Self { recorder: Recorder::for_report(), batch: Batch::default(), history })
    }

    pub fn record(&mut self, snapshot: &Snapshot, changes: &Changes) -> Result<()> {
        self.recorder.record(snapshot, changes, &mut self.batch);
        if self.batch.is_ripe() {
            self.history.write(&std::mem::take(&mut self.batch))?;
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<History> {
        self.history.write(&self.batch)?;
        Ok(self.history)
    }
}
