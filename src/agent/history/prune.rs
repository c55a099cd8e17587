//! Keeps a database within its bounds of age and size.

use rusqlite::Result;

use super::TIERS;
use super::store::Store;
use crate::base::time::Span;
use crate::schema::second_of;

pub const MOVE_HORIZON: &str = "INSERT INTO tiers VALUES (?, ?)
    ON CONFLICT DO UPDATE SET kept_from_second = max(kept_from_second, excluded.kept_from_second)";

/// Bytes of the size bound for each row that is allowed. With rows of usual length, these three
/// tables together take under half of it.
const BYTES_PER_INCIDENT: u64 = 8192;
const BYTES_PER_STRETCH: u64 = 512;
const BYTES_PER_ALERT: u64 = 1024;
/// However tight the bound, a tier keeps this many steps.
const FEWEST_STEPS: i64 = 10;

impl Store {
    /// Age is counted from the last tick, so that an agent that was off keeps its past until it runs.
    pub fn drop_old(&self, max_age: Span) -> Result<()> {
        let Some(now) = self.last_tick()? else { return Ok(()) };
        let oldest = now - max_age;
        for tier in &TIERS {
            self.cut_tier(tier.step, second_of(now).saturating_sub(tier.life).max(second_of(oldest)))?;
        }
        self.db.execute("DELETE FROM states WHERE ended < ?", [oldest.0])?;
        self.db.execute("DELETE FROM incidents WHERE ended < ?", [oldest.0])?;
        self.db.execute("DELETE FROM baselines WHERE saved < ?", [oldest.0])?;
        self.db.execute("DELETE FROM overrides WHERE until < ?", [now.0])?;
        self.drop_orphans()
    }

    /// Shortens whichever tier holds the most steps, so that fine detail goes before the long view.
    pub fn shrink_to(&self, bytes: u64) -> Result<()> {
        if self.used_bytes()? > bytes {
            self.keep_newest("incidents", "ended", bytes / BYTES_PER_INCIDENT)?;
            self.keep_newest("states", "ended", bytes / BYTES_PER_STRETCH)?;
            self.keep_newest("alerts", "time", bytes / BYTES_PER_ALERT)?;
            self.drop_orphans()?;
        }
        while self.used_bytes()? > bytes {
            let Some((steps, step, first)) = self.longest_tier()? else { break };
            self.cut_tier(step, first + (steps / 10).max(1) * step)?;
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

    /// Its length in steps, its step and its first second.
    fn longest_tier(&self) -> Result<Option<(i64, i64, i64)>> {
        let mut ends = self.db.prepare_cached(
            "SELECT (SELECT min(second) FROM samples WHERE step = ?1), (SELECT max(second) FROM samples WHERE step = ?1)",
        )?;
        let mut longest = None;
        for tier in &TIERS {
            let found: (Option<i64>, Option<i64>) = ends.query_row([tier.step], |row| row.try_into())?;
            if let (Some(first), Some(last)) = found {
                longest = longest.max(Some(((last - first) / tier.step, tier.step, first)));
            }
        }
        Ok(longest.filter(|&(steps, ..)| steps >= FEWEST_STEPS))
    }

    fn cut_tier(&self, step: i64, before: i64) -> Result<()> {
        let before = before - before.rem_euclid(step);
        let transaction = self.db.unchecked_transaction()?;
        if transaction.execute("DELETE FROM samples WHERE step = ? AND second < ?", [step, before])? > 0 {
            transaction.execute(MOVE_HORIZON, [step, before])?;
        }
        transaction.commit()
    }

    fn keep_newest(&self, table: &str, time: &str, rows: u64) -> Result<()> {
        let edge = format!("SELECT {time} FROM {table} ORDER BY {time} DESC LIMIT 1 OFFSET {rows}");
        self.db.execute(&format!("DELETE FROM {table} WHERE {time} < ({edge})"), []).map(drop)
    }

    /// Alerts older than every incident. One may be written just before its incident is.
    fn drop_orphans(&self) -> Result<()> {
        let first = "SELECT coalesce((SELECT min(id) FROM incidents), (SELECT last_tick / 1000 FROM clock))";
        self.db.execute(&format!("DELETE FROM alerts WHERE incident < ({first})"), []).map(drop)
    }
}
