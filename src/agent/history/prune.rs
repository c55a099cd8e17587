//! Keeps a database within its bounds of age and size.

use rusqlite::Result;

use super::TIERS;
use super::store::Store;
use crate::base::time::Span;
use crate::schema::second_of;

pub const MOVE_HORIZON: &str = "INSERT INTO tiers VALUES (?, ?)
    ON CONFLICT DO UPDATE SET kept_from_second = max(kept_from_second, excluded.kept_from_second)";

pub const MOVE_DETAIL_HORIZON: &str = "INSERT INTO detail_tiers VALUES (?, ?)
    ON CONFLICT DO UPDATE SET kept_from_second = max(kept_from_second, excluded.kept_from_second)";

/// A table that has a row for each step of each tier.
#[derive(Clone, Copy)]
struct Tiered {
    table: &'static str,
    move_horizon: &'static str,
    /// At the size bound, it keeps this many times fewer steps than the samples.
    cost: i64,
}

const TIERED: [Tiered; 2] = [
    Tiered { table: "samples", move_horizon: MOVE_HORIZON, cost: 1 },
    Tiered { table: "details", move_horizon: MOVE_DETAIL_HORIZON, cost: 8 },
];

/// Bytes of the size bound for each row that is allowed. With rows of usual length, these
/// tables together take under half of it.
const BYTES_PER_INCIDENT: u64 = 8192;
const BYTES_PER_STRETCH: u64 = 512;
const BYTES_PER_ALERT: u64 = 1024;
const BYTES_PER_NOTE: u64 = 8192;
/// Baselines may take one part in this many of the bound.
const BASELINES_PART: u64 = 4;
/// The write-ahead log gets one part in this many of the bound. SQLite itself keeps it near 4 MiB.
const LOG_PART: u64 = 8;
const LARGEST_LOG: u64 = 8 << 20;
/// A tier keeps this many steps for as long as another has more.
const FEWEST_STEPS: i64 = 10;

impl Store {
    /// Age is counted from the last tick, so that an agent that was off keeps its past until it runs.
    pub fn drop_old(&self, max_age: Span) -> Result<()> {
        let Some(now) = self.last_tick()? else { return Ok(()) };
        let oldest = now - max_age;
        for tier in &TIERS {
            let before = second_of(now).saturating_sub(tier.life).max(second_of(oldest));
            TIERED.into_iter().try_for_each(|rows| self.cut_tier(rows, tier.step, before))?;
        }
        self.db.execute("DELETE FROM states WHERE ended < ?", [oldest.0])?;
        self.db.execute("DELETE FROM incidents WHERE ended < ?", [oldest.0])?;
        self.db.execute("DELETE FROM notes WHERE time < ?", [oldest.0])?;
        self.db.execute("DELETE FROM services WHERE server NOT IN (SELECT server FROM states)", [])?;
        self.db.execute("DELETE FROM baselines WHERE saved < ?", [oldest.0])?;
        self.db.execute("DELETE FROM overrides WHERE until < ?", [now.0])?;
        self.drop_orphans()
    }

    /// Shortens whichever tier holds the most steps, so that fine detail goes before the long view.
    /// For a file, the bound covers its write-ahead log too.
    pub fn shrink_to(&self, bytes: u64) -> Result<()> {
        let Some(path) = self.db.path().filter(|path| !path.is_empty()) else {
            return self.shrink_pages(bytes);
        };
        let for_log = (bytes / LOG_PART).min(LARGEST_LOG);
        self.shrink_pages(bytes - for_log)?;
        let size = |ending| std::fs::metadata(format!("{path}{ending}")).map_or(0, |file| file.len());
        if size("-wal") > for_log || size("") > bytes - for_log {
            self.db.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |_| Ok(()))?;
        }
        Ok(())
    }

    fn shrink_pages(&self, bytes: u64) -> Result<()> {
        if self.used_bytes()? > bytes {
            self.keep_newest("incidents", "id", "ended", bytes / BYTES_PER_INCIDENT)?;
            self.keep_newest("states", "server, began", "ended", bytes / BYTES_PER_STRETCH)?;
            self.keep_newest("alerts", "rowid", "time", bytes / BYTES_PER_ALERT)?;
            self.keep_newest("notes", "rowid", "time", bytes / BYTES_PER_NOTE)?;
            self.db.execute(
                "DELETE FROM baselines WHERE server IN (SELECT server FROM (
                    SELECT server, sum(length(baseline)) OVER (ORDER BY saved DESC, server) AS bytes FROM baselines
                 ) WHERE bytes > ?)",
                [(bytes / BASELINES_PART).cast_signed()],
            )?;
            self.drop_orphans()?;
        }
        while self.used_bytes()? > bytes {
            let Some((steps, step, first, rows)) = self.tier_to_cut()? else { break };
            self.cut_tier(rows, step, first + (steps / 10).max(1) * step)?;
        }
        if self.pages("page_count")? * self.pages("page_size")? > bytes {
            let mut vacuum = self.db.prepare("PRAGMA incremental_vacuum")?;
            vacuum.query_map([], |_| Ok(()))?.collect::<Result<()>>()?;
        }
        Ok(())
    }

    pub fn used_bytes(&self) -> Result<u64> {
        Ok((self.pages("page_count")? - self.pages("freelist_count")?) * self.pages("page_size")?)
    }

    fn pages(&self, pragma: &str) -> Result<u64> {
        self.db.pragma_query_value(None, pragma, |row| row.get::<_, u32>(0)).map(u64::from)
    }

    /// Its length in steps, its step, its first second and its table. Where there are so many servers that
    /// all tiers are short, it is the finest.
    fn tier_to_cut(&self) -> Result<Option<(i64, i64, i64, Tiered)>> {
        let mut tiers = Vec::new();
        for rows in TIERED {
            let mut ends = self.db.prepare_cached(&format!(
                "SELECT (SELECT min(second) FROM {0} WHERE step = ?1), (SELECT max(second) FROM {0} WHERE step = ?1)",
                rows.table
            ))?;
            for tier in &TIERS {
                let found: (Option<i64>, Option<i64>) = ends.query_row([tier.step], |row| row.try_into())?;
                if let (Some(first), Some(last)) = found {
                    tiers.push(((last - first) / tier.step, tier.step, first, rows));
                }
            }
        }
        let cost = |&(steps, .., rows): &(i64, i64, i64, Tiered)| steps * rows.cost;
        let longest =
            tiers.iter().filter(|tier| cost(tier) >= FEWEST_STEPS).max_by_key(|tier| (cost(tier), tier.1));
        Ok(longest.or(tiers.iter().min_by_key(|(_, step, _, rows)| (*step, -rows.cost))).copied())
    }

    fn cut_tier(&self, rows: Tiered, step: i64, before: i64) -> Result<()> {
        let before = before - before.rem_euclid(step);
        let transaction = self.db.unchecked_transaction()?;
        let delete = format!("DELETE FROM {} WHERE step = ? AND second < ?", rows.table);
        if transaction.execute(&delete, [step, before])? > 0 {
            transaction.execute(rows.move_horizon, [step, before])?;
        }
        transaction.commit()
    }

    /// By `key`, since any number of rows may share a time. A row without a time is still open, and stays.
    fn keep_newest(&self, table: &str, key: &str, time: &str, rows: u64) -> Result<()> {
        let older = format!(
            "SELECT {key} FROM {table} WHERE {time} NOT NULL ORDER BY {time} DESC LIMIT -1 OFFSET {rows}"
        );
        self.db.execute(&format!("DELETE FROM {table} WHERE ({key}) IN ({older})"), []).map(drop)
    }

    /// Impacts with no incident, and alerts older than every incident. One may be written just before its incident is.
    fn drop_orphans(&self) -> Result<()> {
        self.db.execute("DELETE FROM impacts WHERE incident NOT IN (SELECT id FROM incidents)", [])?;
        let first = "SELECT coalesce((SELECT min(id) FROM incidents), (SELECT last_tick / 1000 FROM clock))";
        self.db.execute(&format!("DELETE FROM alerts WHERE incident < ({first})"), []).map(drop)
    }
}
