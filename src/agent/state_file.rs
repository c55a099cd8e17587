//! A small JSON file in the state folder, with a `version` that this enma knows as 1.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::Context;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::base::file;
use crate::base::time::Time;

const VERSION: u64 = 1;

#[derive(Deserialize)]
struct Header {
    version: u64,
}

#[derive(Serialize)]
struct Versioned<T> {
    version: u64,
    #[serde(flatten)]
    content: T,
}

#[derive(Clone, Debug)]
pub struct StateFile {
    path: PathBuf,
}

impl StateFile {
    /// A missing file reads as the default, and so does a damaged one, which is set aside. An error
    /// means that the file is there but is not ours to replace.
    pub fn open<S: DeserializeOwned, T: Default>(
        path: PathBuf,
        convert: impl FnOnce(S) -> Result<T, String>,
    ) -> anyhow::Result<(Self, T)> {
        let place = path.display();
        let bytes = match std::fs::read(&path) {
            Ok(bytes) => bytes,
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok((Self { path }, T::default())),
            Err(error) => return Err(error).with_context(|| format!("cannot read {place}")),
        };
        if let Ok(Header { version }) = serde_json::from_slice(&bytes) {
            anyhow::ensure!(
                version <= VERSION,
                "{place} has version {version}, from a newer enma, and is left untouched: upgrade, or move it away"
            );
        }
        let content =
            match serde_json::from_slice(&bytes).map_err(|error| error.to_string()).and_then(convert) {
                Ok(content) => content,
                Err(why) => {
                    let aside =
                        path.with_extension(format!("json.damaged-{}", Time::now().timestamp().as_second()));
                    std::fs::rename(&path, &aside)
                        .with_context(|| format!("{place} is damaged and cannot be moved"))?;
                    tracing::warn!(
                        "{place} is damaged ({why}), so enma starts without it; it is kept as {}",
                        aside.display()
                    );
                    T::default()
                }
            };
        Ok((Self { path }, content))
    }

    /// The file is whole at every moment: the old one or the new.
    pub async fn save(&self, content: impl Serialize + Send + 'static) -> anyhow::Result<()> {
        let path = self.path.clone();
        let write = move || -> std::io::Result<()> {
            std::fs::create_dir_all(path.parent().unwrap_or(Path::new(".")))?;
            file::replace(&path, &serde_json::to_vec_pretty(&Versioned { version: VERSION, content })?)
        };
        tokio::task::spawn_blocking(write)
            .await?
            .with_context(|| format!("cannot write {}", self.path.display()))
    }
}
