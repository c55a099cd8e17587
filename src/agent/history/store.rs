//! One SQLite database: its schema, and writing to it.

use std::sync::LazyLock;

use rusqlite::{Connection, Result, params};

use super::rows::{Details, StoredImpact, pack, searchable_routes};
use super::{Batch, COARSEST_STEP, details};
use crate::engine::{Action, Subject};
use crate::schema::Column;

/// `enma` in ASCII, in the file's header.
pub const APPLICATION_ID: u32 = 0x656e_6d61;

/// Script n takes version n to version n + 1. A released script is never edited.
const MIGRATIONS: &[&str] = &[include_str!("version1.sql"), include_str!("version2.sql")];
pub const VERSION: u32 = MIGRATIONS.len() as u32;

pub static COLUMNS: LazyLock<String> = LazyLock::new(|| for_columns(|column| column.name().to_owned()));

static ADD_SAMPLE: LazyLock<String> = LazyLock::new(|| {
    let merges = for_columns(|column| match column.name() {
        name if column.is_peak() => format!("{name} = max({name}, excluded.{name})"),
        name => format!("{name} = {name} + excluded.{name}"),
    });
    let places = for_columns(|_| "?".to_owned());
    format!(
        "INSERT INTO samples (step, second, server, {}) VALUES (?, ?, ?, {places})
         ON CONFLICT DO UPDATE SET {merges}",
        *COLUMNS
    )
});

fn for_columns(text: impl Fn(Column) -> String) -> String {
    Column::ALL.iter().copied().map(text).collect::<Vec<_>>().join(", ")
}

pub struct Store {
    pub db: Connection,
}

impl Store {
    pub fn in_memory() -> Result<Self> {
        Self::new(Connection::open_in_memory()?)
    }

    /// Brings the schema up to date, and ends the incidents that the last run left open.
    pub fn new(mut db: Connection) -> Result<Self> {
        db.set_prepared_statement_cache_capacity(48);
        db.execute_batch(
            "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
             PRAGMA journal_size_limit = 4194304; PRAGMA temp_store = MEMORY;",
        )?;
        migrate(&mut db, MIGRATIONS)?;
        db.execute(
            "UPDATE incidents SET interrupted = 1, ended = max(began, coalesce((SELECT last_tick FROM clock), 0))
             WHERE ended IS NULL",
            [],
        )?;
        Ok(Self { db })
    }

    /// Writes all of the batch or none of it.
    pub fn write(&mut self, batch: &Batch) -> Result<()> {
        let transaction = self.db.transaction()?;
        write_batch(&transaction, batch)?;
        transaction.commit()
    }

    /// Adds all that `other` holds, or none of it.
    pub fn absorb(&mut self, other: &Self, rest: &Batch) -> Result<()> {
        let transaction = self.db.transaction()?;
        for (select, insert) in [
            (format!("SELECT step, second, server, {} FROM samples", *COLUMNS).as_str(), ADD_SAMPLE.as_str()),
            ("SELECT * FROM clock", "REPLACE INTO clock VALUES (?, ?)"),
            // What memory had to drop must not hide the file's whole past.
            (&format!("SELECT * FROM tiers WHERE step < {COARSEST_STEP}"), super::prune::MOVE_HORIZON),
            ("SELECT * FROM states", "REPLACE INTO states VALUES (?, ?, ?, ?)"),
            ("SELECT * FROM incidents", "REPLACE INTO incidents VALUES (?, ?, ?, ?, ?, ?)"),
            ("SELECT * FROM alerts", "INSERT INTO alerts VALUES (?, ?, ?, ?, ?)"),
            (
                &format!("SELECT * FROM detail_tiers WHERE step < {COARSEST_STEP}"),
                super::prune::MOVE_DETAIL_HORIZON,
            ),
            ("SELECT * FROM impacts", "REPLACE INTO impacts VALUES (?, ?, ?)"),
            ("SELECT * FROM services", "REPLACE INTO services VALUES (?)"),
            ("SELECT * FROM notes", "INSERT INTO notes VALUES (?, ?, ?)"),
            ("SELECT * FROM baselines", "REPLACE INTO baselines VALUES (?, ?, ?)"),
        ] {
            copy_rows(&other.db, select, &transaction, insert)?;
        }
        details::absorb(&transaction, &other.db)?;
        write_batch(&transaction, rest)?;
        transaction.commit()
    }
}

fn migrate(db: &mut Connection, scripts: &[&str]) -> Result<()> {
    let found: u32 = db.pragma_query_value(None, "user_version", |row| row.get(0))?;
    for (version, script) in (1u32..).zip(scripts).skip(found as usize) {
        let transaction = db.transaction()?;
        transaction.execute_batch(script)?;
        transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
        transaction.pragma_update(None, "user_version", version)?;
        transaction.commit()?;
    }
    Ok(())
}

fn copy_rows(source: &Connection, select: &str, target: &Connection, insert: &str) -> Result<()> {
    let (mut select, mut insert) = (source.prepare(select)?, target.prepare(insert)?);
    let mut rows = select.query([])?;
    while let Some(row) = rows.next()? {
        for place in 0..insert.parameter_count() {
            insert.raw_bind_parameter(place + 1, row.get::<_, rusqlite::types::Value>(place)?)?;
        }
        insert.raw_execute()?;
    }
    Ok(())
}

fn write_batch(db: &Connection, batch: &Batch) -> Result<()> {
    if let Some(time) = batch.time {
        db.prepare_cached("REPLACE INTO clock VALUES (1, ?)")?.execute([time.0])?;
    }
    write_samples(db, batch)?;
    details::write(db, &batch.details)?;
    write_incidents(db, batch)?;
    for note in &batch.notes {
        let row = params![note.time.0, note.server.map(|server| server.to_string()), note.text];
        db.execute("INSERT INTO notes VALUES (?, ?, ?)", row)?;
    }
    write_memory_of_servers(db, batch)
}

fn write_samples(db: &Connection, batch: &Batch) -> Result<()> {
    let mut add = db.prepare_cached(&ADD_SAMPLE)?;
    for ((step, second, server), point) in &batch.samples {
        add.raw_bind_parameter(1, step)?;
        add.raw_bind_parameter(2, second)?;
        add.raw_bind_parameter(3, server.to_string())?;
        for (place, value) in (4usize..).zip(&point.0) {
            add.raw_bind_parameter(place, value)?;
        }
        add.raw_execute()?;
    }
    let mut set = db.prepare_cached("REPLACE INTO states VALUES (?, ?, ?, ?)")?;
    for ((server, _), stretch) in &batch.stretches {
        set.execute(params![server.to_string(), stretch.from.0, stretch.to.0, stretch.state.name()])?;
    }
    Ok(())
}

fn write_incidents(db: &Connection, batch: &Batch) -> Result<()> {
    let mut set = db.prepare_cached("REPLACE INTO incidents VALUES (?, ?, ?, ?, 0, ?)")?;
    for incident in batch.incidents.values() {
        let server = match incident.subject {
            Subject::Server(server) | Subject::Service(server) => Some(server.to_string()),
            _ => None,
        };
        let (ended, details) = (incident.to.map(|to| to.0), to_json(&Details::of(incident))?);
        set.execute(params![incident.id.cast_signed(), server, incident.from.0, ended, details])?;
    }
    let mut set = db.prepare_cached("REPLACE INTO impacts VALUES (?, ?, ?)")?;
    for (id, impact) in &batch.impacts {
        set.execute(params![
            id.cast_signed(),
            searchable_routes(impact),
            pack(&StoredImpact::from(impact))?
        ])?;
    }
    let mut add = db.prepare_cached("INSERT INTO alerts VALUES (?, ?, ?, ?, ?)")?;
    for (incident, alert) in &batch.alerts {
        add.execute(params![
            incident.cast_signed(),
            alert.time.0,
            alert.receiver,
            alert.kind,
            alert.outcome
        ])?;
    }
    Ok(())
}

fn write_memory_of_servers(db: &Connection, batch: &Batch) -> Result<()> {
    let mut set = db
        .prepare_cached("REPLACE INTO baselines VALUES (?, coalesce((SELECT last_tick FROM clock), 0), ?)")?;
    for (server, baseline) in &batch.baselines {
        set.execute(params![server.to_string(), to_json(baseline)?])?;
    }
    for (server, &is_service) in &batch.kinds {
        let change = if is_service {
            "REPLACE INTO services VALUES (?)"
        } else {
            "DELETE FROM services WHERE server = ?"
        };
        db.prepare_cached(change)?.execute([server.to_string()])?;
    }
    for (server, order) in &batch.overrides {
        let Some(order) = order else {
            db.execute("DELETE FROM overrides WHERE server = ?", [server.to_string()])?;
            continue;
        };
        let weight = match order.action {
            Action::Pin(weight) => Some(weight),
            Action::Drain => None,
        };
        let row = params![server.to_string(), weight, order.until.0, &*order.note];
        db.execute("REPLACE INTO overrides VALUES (?, ?, ?, ?)", row)?;
    }
    Ok(())
}

fn to_json(value: &impl serde::Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(|error| rusqlite::Error::ToSqlConversionFailure(error.into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_migration_runs_once_and_a_failed_one_leaves_no_trace() {
        let mut db = Connection::open_in_memory().unwrap();
        let first = "CREATE TABLE t (a); INSERT INTO t VALUES (7)";
        migrate(&mut db, &[first]).unwrap();
        assert!(migrate(&mut db, &[first, "DELETE FROM t; not sql"]).is_err());
        migrate(&mut db, &[first, "ALTER TABLE t ADD b DEFAULT 1"]).unwrap();

        let sum: i64 = db.query_row("SELECT sum(a + b) FROM t", [], |row| row.get(0)).unwrap();
        let version: u32 = db.pragma_query_value(None, "user_version", |row| row.get(0)).unwrap();
        assert_eq!((sum, version), (8, 2));
    }
}
