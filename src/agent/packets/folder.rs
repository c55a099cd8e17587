//! The saved packets on disk. Each file is named for the Unix second in which its incident was raised.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use crate::base::time::{Span, Time};

const MAX_FILES: usize = 20;
/// Incidents that begin this close together, as a root and its victims do, share a file.
const SHARED_WITHIN_SECONDS: u64 = 15;

#[derive(Clone)]
pub struct Folder {
    path: PathBuf,
    /// Held for each append, so that a download never ends inside a packet.
    writing: Arc<Mutex<()>>,
}

impl Folder {
    pub fn within(state_dir: &Path) -> Self {
        Self { path: state_dir.join("packets"), writing: Arc::default() }
    }

    /// The file around this incident, and how much of it has been written.
    pub fn open(&self, incident: u64) -> Option<(File, u64)> {
        let file = File::open(self.file(self.find(second_of(incident))?)).ok()?;
        let _writing = self.writing.lock().unwrap_or_else(PoisonError::into_inner);
        let length = file.metadata().ok()?.len();
        (length > 0).then_some((file, length))
    }

    pub(super) fn find(&self, second: i64) -> Option<i64> {
        let nearest = self.list().into_iter().min_by_key(|raised| raised.abs_diff(second));
        nearest.filter(|raised| raised.abs_diff(second) <= SHARED_WITHIN_SECONDS)
    }

    pub(super) fn create(&self, raised: i64) -> io::Result<File> {
        fs::DirBuilder::new().recursive(true).mode(0o700).create(&self.path)?;
        File::options().append(true).create_new(true).mode(0o600).open(self.file(raised))
    }

    /// All or nothing, so that a full disk leaves a file that can be read.
    pub(super) fn append(&self, mut file: &File, blocks: &[u8]) -> io::Result<()> {
        let _writing = self.writing.lock().unwrap_or_else(PoisonError::into_inner);
        let length = file.metadata()?.len();
        file.write_all(blocks).inspect_err(|_| drop(file.set_len(length)))
    }

    pub(super) fn prune(&self, now: Time, keep: Span) -> io::Result<()> {
        let mut all = self.list();
        all.sort_unstable_by(|a, b| b.cmp(a));
        let is_old = |raised: i64| (raised as f64) < (now - keep).as_seconds();
        let mut unwanted =
            all.into_iter().enumerate().filter(|&(place, raised)| place >= MAX_FILES || is_old(raised));
        unwanted.try_for_each(|(_, raised)| fs::remove_file(self.file(raised)))
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    fn file(&self, raised: i64) -> PathBuf {
        self.path.join(format!("{raised}.pcapng"))
    }

    /// Whatever else someone has put here is left alone.
    fn list(&self) -> Vec<i64> {
        let entries = fs::read_dir(&self.path).into_iter().flatten().flatten();
        entries
            .filter_map(|entry| entry.file_name().to_str()?.strip_suffix(".pcapng")?.parse().ok())
            .collect()
    }
}

/// An incident's id is the microsecond in which it was raised.
pub(super) fn second_of(incident: u64) -> i64 {
    (incident / 1_000_000).cast_signed()
}
