//! Which of HAProxy's runtime weights are enma's. HAProxy does not say who set a weight, so without
//! this a run after a kill could not tell its own leftovers from an operator's order.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::RuntimeSocket;

const SCHEMA: u32 = 1;

/// For each `backend/server`, the weights that enma may have left: one, or two while it is not
/// known whether a command arrived.
type Claims = BTreeMap<String, Vec<u32>>;

#[derive(Serialize, Deserialize)]
struct Stored {
    schema: u32,
    weights: Claims,
}

pub struct Ledger {
    file: Option<PathBuf>,
    claims: Claims,
    saved: Claims,
}

impl Ledger {
    /// A file that cannot be read claims nothing, which errs on the operator's side.
    pub async fn open(state_dir: Option<&Path>, socket: &RuntimeSocket) -> Self {
        let name = socket.to_string().replace(|c: char| !c.is_ascii_alphanumeric(), "-");
        let file = state_dir.map(|folder| folder.join(format!("haproxy-{}.json", name.trim_matches('-'))));
        let bytes = match &file {
            Some(file) => tokio::fs::read(file).await.unwrap_or_default(),
            None => Vec::new(),
        };
        let stored = serde_json::from_slice::<Stored>(&bytes).ok().filter(|stored| stored.schema == SCHEMA);
        let claims = stored.map(|stored| stored.weights).unwrap_or_default();
        Self { file, saved: claims.clone(), claims }
    }

    pub fn has_set(&self, server: &str, weight: u32) -> bool {
        self.claims.get(server).is_some_and(|weights| weights.contains(&weight))
    }

    /// Keeps only the claims to weights that HAProxy has now.
    pub fn settle(&mut self, lowered: impl Iterator<Item = (String, u32)>) {
        let held = lowered.filter(|(server, weight)| self.has_set(server, *weight));
        self.claims = held.map(|(server, weight)| (server, vec![weight])).collect();
    }

    pub fn claim(&mut self, server: String, weight: u32) {
        self.claims.entry(server).or_default().push(weight);
    }

    /// Gives a warning where it cannot, since steering matters more than the record of it.
    pub async fn save(&mut self) -> Option<String> {
        let file = self.file.as_ref().filter(|_| self.claims != self.saved)?;
        let text = serde_json::to_vec(&Stored { schema: SCHEMA, weights: self.claims.clone() }).ok()?;
        let path = file.clone();
        let written = tokio::task::spawn_blocking(move || crate::base::file::replace(&path, &text)).await;
        if let Err(error) = written.unwrap_or_else(|panic| Err(panic.into())) {
            return Some(format!("Cannot write {}: {error}. After a kill, reload HAProxy.", file.display()));
        }
        self.saved = self.claims.clone();
        None
    }
}
