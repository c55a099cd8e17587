//! Opens the history file, and writes nothing to one that it cannot vouch for.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags, Row};
use rustix::fs::{FlockOperation, flock};

use super::store::{APPLICATION_ID, Store, VERSION};
use crate::base::endpoint::Endpoint;
use crate::base::time::Time;
use crate::engine::diagnosis::SavedBaseline;
use crate::engine::{Action, Override};

pub const FILE_NAME: &str = "history.sqlite";
const LOCK_NAME: &str = "history.lock";

/// Why the file cannot be used. Each completes a sentence that starts with its path.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error(
        "has schema version {0}, and this enma knows only up to {VERSION}. It is left untouched: \
         upgrade enma, or move the file away to start a new one"
    )]
    Newer(u32),
    #[error("is not an enma history. It is left untouched: move it away, or choose another --state-dir")]
    Foreign,
    #[error("is damaged ({0}). It is left untouched: move it away to start a new one")]
    Damaged(String),
    #[error("is in use by another enma: give each its own --state-dir")]
    InUse,
    #[error("cannot be written, as the disk is full: free some space")]
    Full,
    #[error("cannot be used ({0}): check the folder's permissions and free space")]
    Other(String),
}

impl Fault {
    /// Whether only another file will mend it.
    pub fn is_lasting(&self) -> bool {
        matches!(self, Self::Newer(_) | Self::Foreign | Self::Damaged(_))
    }
}

impl From<rusqlite::Error> for Fault {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => Self::Damaged(error.to_string()),
            Some(ErrorCode::DiskFull) => Self::Full,
            _ => Self::Other(error.to_string()),
        }
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::StorageFull { Self::Full } else { Self::Other(error.to_string()) }
    }
}

pub struct OpenFile {
    pub store: Store,
    _lock: Lock,
}

struct Lock(File);

impl Drop for Lock {
    /// Closing alone would leave it held by a child process that has not yet reached its `exec`.
    fn drop(&mut self) {
        let _ = flock(&self.0, FlockOperation::Unlock);
    }
}

impl OpenFile {
    /// Reads the whole file to check it, which takes seconds for a large one.
    pub fn open(folder: &Path) -> Result<Self, Fault> {
        fs::DirBuilder::new().recursive(true).mode(0o750).create(folder)?;
        let lock = File::options().append(true).create(true).mode(0o640).open(folder.join(LOCK_NAME))?;
        flock(&lock, FlockOperation::NonBlockingLockExclusive).map_err(|errno| match errno {
            rustix::io::Errno::WOULDBLOCK => Fault::InUse,
            other => io::Error::from(other).into(),
        })?;
        let lock = Lock(lock);
        let path = folder.join(FILE_NAME);
        match inspect(&path)? {
            Some(db) => check_pages(&db)?,
            None => create(&path)?,
        }
        Ok(Self { store: Store::new(Connection::open(path)?)?, _lock: lock })
    }

    /// Closes it without the usual last write.
    pub fn abandon(self) {
        let _ = self.store.db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true);
    }
}

/// SQLite would delete the log of a file that was moved away without it, so that is set aside.
fn create(path: &Path) -> io::Result<()> {
    let log = path.with_extension("sqlite-wal");
    if !path.exists() && log.metadata().is_ok_and(|log| log.len() > 0) {
        fs::rename(
            &log,
            path.with_extension(format!("sqlite-wal.{}", crate::schema::second_of(Time::now()))),
        )?;
    }
    File::options().append(true).create(true).mode(0o640).open(path).map(drop)
}

/// A read-only connection to a history that this version understands, or `None` if there is none yet.
fn inspect(path: &Path) -> Result<Option<Connection>, Fault> {
    let mut header = Vec::new();
    match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        file => file?.take(100).read_to_end(&mut header)?,
    };
    if header.is_empty() {
        return Ok(None);
    }
    if header.len() < 100 || !header.starts_with(b"SQLite format 3\0") {
        return Err(Fault::Damaged("it has no SQLite header".to_owned()));
    }
    // Even a read-only connection leaves files beside a database, so ask the header first.
    let field = |at: usize| header[at..at + 4].iter().fold(0, |sum, &byte| sum << 8 | u32::from(byte));
    if field(68) != 0 {
        check_identity(field(68), field(60))?;
    }
    // The write-ahead log may hold a newer header.
    let db = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    if db.query_row("SELECT count(*) = 0 FROM sqlite_schema", [], |row| row.get(0))? {
        return Ok(None);
    }
    let pragma = |name| db.pragma_query_value(None, name, |row| row.get(0).map(i32::cast_unsigned));
    check_identity(pragma("application_id")?, pragma("user_version")?)?;
    Ok(Some(db))
}

fn check_identity(application: u32, version: u32) -> Result<(), Fault> {
    match (application, version) {
        (APPLICATION_ID, ..=VERSION) => Ok(()),
        (APPLICATION_ID, _) => Err(Fault::Newer(version)),
        _ => Err(Fault::Foreign),
    }
}

fn check_pages(db: &Connection) -> Result<(), Fault> {
    let verdict: String = db.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
    if verdict == "ok" {
        return Ok(());
    }
    Err(Fault::Damaged(verdict.lines().last().unwrap_or_default().to_owned()))
}

/// What the last run left for the engine.
#[derive(Debug, Default)]
pub struct Saved {
    pub overrides: Vec<(Endpoint, Override)>,
    pub baselines: Vec<(Endpoint, SavedBaseline)>,
}

impl Saved {
    /// Quick, so that a drain is in force from the first tick. It gives what it can read, and leaves
    /// it to [`OpenFile::open`] to say what is wrong with the file.
    pub fn read(folder: &Path) -> Self {
        let Ok(Some(db)) = inspect(&folder.join(FILE_NAME)) else { return Self::default() };
        let order = |row: &Row<'_>| {
            Some(Override {
                action: row.get::<_, Option<u8>>(1).ok()?.map_or(Action::Drain, Action::Pin),
                until: Time(row.get(2).ok()?),
                note: row.get::<_, String>(3).ok()?.into(),
            })
        };
        let baseline = |row: &Row<'_>| serde_json::from_str(&row.get::<_, String>(1).ok()?).ok();
        Self {
            overrides: by_server(&db, "SELECT server, weight, until, note FROM overrides", order),
            baselines: by_server(&db, "SELECT server, baseline FROM baselines", baseline),
        }
    }
}

fn by_server<T>(db: &Connection, select: &str, read: impl Fn(&Row<'_>) -> Option<T>) -> Vec<(Endpoint, T)> {
    let pair = |row: &Row<'_>| Ok(row.get::<_, String>(0)?.parse().ok().zip(read(row)));
    let rows = db
        .prepare(select)
        .and_then(|mut select| Ok(select.query_map([], pair)?.map_while(Result::ok).flatten().collect()));
    rows.unwrap_or_default()
}
