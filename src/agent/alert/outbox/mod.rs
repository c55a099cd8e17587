//! The file that carries alerts, and what each receiver has heard of them, over a restart.

mod version1;

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::Context;
use serde::Deserialize;

use super::policy::Memory;
use crate::base::file;
use crate::base::time::Time;

const FILE_NAME: &str = "alerts.json";
const VERSION: u64 = 1;

#[derive(Clone, Debug)]
pub struct Outbox {
    path: PathBuf,
}

impl Outbox {
    /// An error means that the file is there but is not ours to replace.
    pub fn open(state_dir: &Path) -> anyhow::Result<(Self, Memory)> {
        let outbox = Self { path: state_dir.join(FILE_NAME) };
        let memory = match std::fs::read(&outbox.path) {
            Ok(bytes) => outbox.decode(&bytes)?,
            Err(error) if error.kind() == ErrorKind::NotFound => Memory::default(),
            Err(error) => {
                return Err(error).with_context(|| format!("cannot read {}", outbox.path.display()));
            }
        };
        Ok((outbox, memory))
    }

    /// The file is whole at every moment: the old one or the new.
    pub fn save(&self, memory: &Memory) -> anyhow::Result<()> {
        let write = || -> std::io::Result<()> {
            std::fs::create_dir_all(self.path.parent().unwrap_or(Path::new(".")))?;
            file::replace(&self.path, &serde_json::to_vec_pretty(&version1::File::from(memory))?)
        };
        write().with_context(|| format!("cannot write {}", self.path.display()))
    }

    fn decode(&self, bytes: &[u8]) -> anyhow::Result<Memory> {
        #[derive(Deserialize)]
        struct Header {
            version: u64,
        }
        let place = self.path.display();
        if let Ok(Header { version }) = serde_json::from_slice(bytes) {
            anyhow::ensure!(
                version <= VERSION,
                "{place} has version {version}, from a newer enma, and is left untouched: upgrade, or move it away"
            );
        }
        let stored = serde_json::from_slice::<version1::File>(bytes).map_err(|error| error.to_string());
        stored.and_then(Memory::try_from).or_else(|why| {
            let aside =
                self.path.with_extension(format!("json.damaged-{}", Time::now().timestamp().as_second()));
            std::fs::rename(&self.path, &aside)
                .with_context(|| format!("{place} is damaged and cannot be moved"))?;
            tracing::warn!(
                "{place} is damaged ({why}) and is kept as {}; open alerts are sent again",
                aside.display()
            );
            Ok(Memory::default())
        })
    }
}
