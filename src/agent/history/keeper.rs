//! History as one whole: the file while it works, and memory for what the file cannot take.

use std::collections::BTreeMap;
use std::path::PathBuf;

use rusqlite::Result;

use super::file::{FILE_NAME, Fault, OpenFile};
use super::store::Store;
use super::{Batch, Settings, chart, details};
use crate::base::endpoint::Endpoint;
use crate::base::text;
use crate::base::time::Time;
use crate::schema::{
    Alert, Chart, Grid, IncidentFilter, IncidentRecord, Note, Past, PeerStatus, Range, Summary,
};

/// Where history is kept.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Place {
    Folder(PathBuf),
    Memory,
    /// In memory, and with no bound on age: a capture is of interest from its start.
    Recording,
}

pub struct History {
    place: Place,
    settings: Settings,
    file: Option<OpenFile>,
    /// While there is one, writes go to `memory`. It joins the file when the fault has passed.
    fault: Option<Fault>,
    memory: Store,
    /// The open incidents and this run's overrides, which a new file must learn.
    current: Batch,
    status: PeerStatus,
}

impl History {
    /// A file that cannot be used is no error: it shows in [`Self::status`].
    pub fn open(place: Place, settings: Settings) -> Result<Self> {
        let status = PeerStatus { kind: "sqlite", ..PeerStatus::default() };
        let memory = Store::in_memory()?;
        let mut history =
            Self { place, settings, file: None, fault: None, memory, current: Batch::default(), status };
        history.return_to_file();
        Ok(history)
    }

    pub fn reconfigure(&mut self, settings: Settings) {
        self.settings = settings;
    }

    pub fn write(&mut self, batch: &Batch) -> Result<()> {
        self.status.discarded += batch.discarded;
        if batch.is_empty() {
            return Ok(());
        }
        self.current.incidents.extend(batch.incidents.clone());
        self.current.incidents.retain(|_, incident| incident.to.is_none());
        self.current.overrides.extend(batch.overrides.clone());
        let max_size = self.settings.max_size.0;
        if self.on_file(|store| store.write(batch)) {
            self.on_file(|store| store.shrink_to(max_size));
        } else {
            self.memory.write(batch)?;
            self.memory.shrink_to(self.settings.max_memory.0)?;
        }
        if self.fault.is_none() {
            self.current.overrides.retain(|_, order| order.is_some());
            self.status.successes += 1;
            self.status.last_success = Some(Time::now());
        }
        Ok(())
    }

    pub fn drop_old(&mut self) -> Result<()> {
        let max_age = self.settings.max_age;
        if self.place == Place::Recording || self.on_file(|store| store.drop_old(max_age)) {
            return Ok(());
        }
        self.memory.drop_old(max_age)
    }

    /// Tries the file again after a fault, and moves into it what was kept in memory meanwhile.
    pub fn return_to_file(&mut self) {
        let Place::Folder(folder) = &self.place else { return };
        let path = folder.join(FILE_NAME);
        if self.file.is_some() && !path.exists() {
            self.give_up_file(Fault::Other("it was removed".to_owned()), true);
            return self.return_to_file();
        }
        let is_hopeless = self.fault.as_ref().is_some_and(Fault::is_lasting) && path.exists();
        if is_hopeless || (self.file.is_some() && self.fault.is_none()) {
            return;
        }
        match self.move_to_file(folder.clone()) {
            Ok(()) if self.fault.take().is_some() => {
                tracing::info!("history is written to {} again", path.display())
            }
            Ok(()) => {}
            Err(fault) => self.note_fault(fault),
        }
    }

    fn move_to_file(&mut self, folder: PathBuf) -> Result<(), Fault> {
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(OpenFile::open(&folder)?),
        };
        let emptied = Store::in_memory()?;
        file.store.absorb(&self.memory, &self.current)?;
        self.memory = emptied;
        Ok(())
    }

    /// Whether there is a working file and `work` succeeded on it.
    fn on_file(&mut self, work: impl FnOnce(&mut Store) -> Result<()>) -> bool {
        let (Some(file), None) = (&mut self.file, &self.fault) else { return false };
        work(&mut file.store).map_err(|error| self.note_fault(error.into())).is_ok()
    }

    fn note_fault(&mut self, fault: Fault) {
        let is_lasting = fault.is_lasting();
        self.give_up_file(fault, is_lasting);
    }

    fn give_up_file(&mut self, fault: Fault, for_good: bool) {
        if let Some(file) = self.file.take_if(|_| for_good) {
            file.abandon();
        }
        if let Err(error) = self.memory.write(&self.current) {
            tracing::error!("cannot keep history in memory: {error}");
        }
        let before = self.error();
        self.fault = Some(fault);
        self.status.failures += 1;
        if let Some(error) = self.error().filter(|error| Some(error) != before.as_ref()) {
            tracing::error!("{error}");
        }
    }

    fn name(&self) -> String {
        match &self.place {
            Place::Folder(folder) => folder.join(FILE_NAME).display().to_string(),
            _ => "memory".to_owned(),
        }
    }

    fn error(&self) -> Option<String> {
        let fault = self.fault.as_ref()?;
        Some(format!("{} {fault}. Monitoring goes on, with new history kept in memory.", self.name()))
    }

    pub fn is_persistent(&self) -> bool {
        self.file.is_some() && self.fault.is_none()
    }

    pub fn status(&self) -> PeerStatus {
        let (store, bound, place) = match &self.file {
            Some(file) if self.fault.is_none() => (&file.store, self.settings.max_size, "on disk"),
            _ => (&self.memory, self.settings.max_memory, "in memory"),
        };
        let mut detail =
            format!("{} of {bound} {place}", text::bytes(store.used_bytes().unwrap_or_default()));
        if self.place == Place::Memory {
            detail.push_str("; --state-dir would keep it over a restart");
        }
        PeerStatus { name: self.name(), error: self.error(), detail, ..self.status.clone() }
    }

    /// Runs a query over the stores, the older first. If it finds the file damaged, memory answers alone.
    fn query<T>(&mut self, query: impl Fn(&[&Store]) -> Result<T>) -> Result<T> {
        if let Some(file) = &self.file {
            match query(&[&file.store, &self.memory]) {
                Ok(answer) => return Ok(answer),
                Err(error) => self.note_fault(error.into()),
            }
        }
        query(&[&self.memory])
    }

    /// The oldest moment that can be charted.
    pub fn start(&mut self) -> Result<Option<Time>> {
        self.query(|stores| {
            let mut starts = Vec::new();
            for store in stores {
                let horizon = Time::from_seconds(store.horizon(super::COARSEST_STEP)? as f64);
                starts.extend(store.first_watched()?.map(|first| first.max(horizon)));
            }
            Ok(starts.into_iter().min())
        })
    }

    pub fn incident(&mut self, id: u64) -> anyhow::Result<Option<IncidentRecord>> {
        let filter = IncidentFilter { before: id.checked_add(1), limit: 1, ..IncidentFilter::default() };
        Ok(self.incidents(&filter)?.pop().filter(|record| record.incident.id == id))
    }

    pub fn alerts(&mut self, incident: u64) -> Result<Vec<Alert>> {
        self.query(|stores| alerts_in(stores, incident))
    }

    /// Forgets what memory holds, for a replay that starts again.
    pub fn clear(&mut self) -> Result<()> {
        self.memory = Store::in_memory()?;
        self.current = Batch::default();
        Ok(())
    }
}

impl Past for History {
    fn charts(
        &mut self,
        range: Range,
        server: Option<Endpoint>,
    ) -> anyhow::Result<(Grid, BTreeMap<Endpoint, Chart>)> {
        Ok(self.query(|stores| chart::draw(stores, range, server))?)
    }

    fn summary(&mut self, range: (Time, Time), server: Option<Endpoint>) -> anyhow::Result<Summary> {
        Ok(self.query(|stores| details::sum(stores, range, server))?)
    }

    fn notes(&mut self, range: (Time, Time), limit: usize) -> anyhow::Result<Vec<Note>> {
        let mut notes = self.query(|stores| {
            Ok(stores.iter().map(|store| store.notes(range, limit)).collect::<Result<Vec<_>>>()?.concat())
        })?;
        notes.sort_by_key(|note| std::cmp::Reverse(note.time));
        notes.truncate(limit);
        Ok(notes)
    }

    fn incidents(&mut self, filter: &IncidentFilter<'_>) -> anyhow::Result<Vec<IncidentRecord>> {
        let open: Vec<u64> = self.current.incidents.keys().copied().collect();
        Ok(self.query(|stores| {
            let mut found = BTreeMap::new();
            for store in stores {
                found.extend(store.incidents(filter)?.into_iter().map(|record| (record.incident.id, record)));
            }
            // A file that takes no writes may hold an incident as open that has since ended.
            found.retain(|id, record| record.incident.to.is_some() || open.binary_search(id).is_ok());
            let with_alerts = |(id, record)| Ok(IncidentRecord { alerts: alerts_in(stores, id)?, ..record });
            found.into_iter().rev().take(filter.limit).map(with_alerts).collect()
        })?)
    }
}

fn alerts_in(stores: &[&Store], incident: u64) -> Result<Vec<Alert>> {
    Ok(stores.iter().map(|store| store.alerts(incident)).collect::<Result<Vec<_>>>()?.concat())
}
