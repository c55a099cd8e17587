//! The silences that are set while the agent runs. `silences.json` carries them over a restart.

use std::path::Path;
use std::sync::Arc;

use anyhow::ensure;
use serde::{Deserialize, Serialize};
use tokio::sync::{Mutex, watch};

use super::settings::Silence;
use crate::agent::state_file::StateFile;
use crate::base::endpoint::Endpoint;
use crate::base::time::Time;
use crate::engine::Cause;

const MOST_SILENCES: usize = 1000;

pub struct Silences {
    list: watch::Sender<Arc<Vec<Silence>>>,
    /// Held over a change and its write, so that the file ends as the list does.
    file: Mutex<Option<StateFile>>,
}

impl Silences {
    pub fn open(state_dir: Option<&Path>) -> Self {
        let opened =
            state_dir.map(|folder| StateFile::open(folder.join("silences.json"), File::into_silences));
        let opened = opened.and_then(|opened| opened.inspect_err(report).ok());
        let (file, list) = opened.unzip();
        Self { list: watch::Sender::new(Arc::new(list.unwrap_or_default())), file: Mutex::new(file) }
    }

    /// Some may have expired.
    pub fn all(&self) -> Arc<Vec<Silence>> {
        self.list.borrow().clone()
    }

    /// A silence of the same subjects and causes gives way to the new one, which takes its id.
    pub async fn set(&self, mut silence: Silence) -> anyhow::Result<Silence> {
        self.change(|list| {
            let same = list.extract_if(.., |old| old.covers_the_same_as(&silence)).next();
            ensure!(
                list.len() < MOST_SILENCES,
                "{MOST_SILENCES} silences are in force: lift some, or silence a pool"
            );
            // The present in milliseconds, so that no id is used again after a restart.
            let unused = list.iter().filter_map(|old| old.id).max().map_or(0, |last| last + 1);
            let fresh = unused.max((Time::now().0 / 1_000_000).cast_unsigned());
            silence.id = same.and_then(|old| old.id).or(Some(fresh));
            list.push(silence.clone());
            Ok(silence)
        })
        .await
    }

    /// `None` where there is no such silence.
    pub async fn extend(&self, id: u64, until: Time, note: Option<String>) -> Option<Silence> {
        self.change(|list| {
            let silence = list.iter_mut().find(|silence| silence.id == Some(id))?;
            (silence.until, silence.note) = (Some(until), note.or(silence.note.take()));
            Some(silence.clone())
        })
        .await
    }

    /// Whether there was such a silence.
    pub async fn lift(&self, id: u64) -> bool {
        self.change(|list| list.extract_if(.., |silence| silence.id == Some(id)).next().is_some()).await
    }

    /// The change stands even if the disk is full.
    async fn change<T>(&self, change: impl FnOnce(&mut Vec<Silence>) -> T) -> T {
        let file = self.file.lock().await;
        let now = Time::now();
        let mut list: Vec<_> = self.all().iter().filter(|silence| !silence.has_ended(now)).cloned().collect();
        let result = change(&mut list);
        let stored = File { silences: list.iter().map(Stored::from).collect() };
        self.list.send_replace(Arc::new(list));
        if let Some(file) = &*file {
            let _ = file.save(stored).await.inspect_err(report);
        }
        result
    }
}

fn report(error: &anyhow::Error) {
    tracing::warn!("silences will not survive a restart: {error:#}");
}

#[derive(Serialize, Deserialize)]
struct File {
    silences: Vec<Stored>,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    id: Option<u64>,
    servers: Vec<Endpoint>,
    pools: Vec<String>,
    sensors: Vec<String>,
    causes: Vec<String>,
    /// Unix seconds.
    until: Option<f64>,
    note: Option<String>,
}

impl From<&Silence> for Stored {
    fn from(silence: &Silence) -> Self {
        let Silence { id, servers, pools, sensors, causes, until, note, from: _ } = silence.clone();
        let causes = causes.iter().map(|cause| cause.name().to_owned()).collect();
        Self { id, servers, pools, sensors, causes, until: until.map(Time::as_seconds), note }
    }
}

impl File {
    fn into_silences(self) -> Result<Vec<Silence>, String> {
        let convert = |Stored { id, servers, pools, sensors, causes, until, note }| {
            let causes = causes.iter().map(|name| Silence::cause(name)).collect::<Result<Vec<Cause>, _>>()?;
            Ok(Silence {
                id,
                servers,
                pools,
                sensors,
                causes,
                from: None,
                until: until.map(Time::from_seconds),
                note,
            })
        };
        self.silences.into_iter().map(convert).collect()
    }
}
