//! Histograms and rankings: rolled up as they are written, and summed over any range.

use std::collections::BTreeMap;
use std::sync::Arc;

use rusqlite::{Connection, OptionalExtension, Result, params};

use super::TIERS;
use super::rows::{pack, unpack};
use super::store::Store;
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, Time};
use crate::schema::json::{PackedLatencies, PackedRankings};
use crate::schema::{Summary, second_of};
use crate::sensor::window::Detail;

/// The routes that a row keeps by each measure, and that a sum of rows does.
const PLACES_OF_A_SECOND: usize = 24;
const PLACES: usize = 36;
const PLACES_OF_A_SUM: usize = 300;

/// Adds each second to its row of every tier.
pub fn write(db: &Connection, seconds: &[(i64, Endpoint, Arc<Detail>)]) -> Result<()> {
    for tier in &TIERS {
        let mut rows: BTreeMap<(i64, Endpoint), Detail> = BTreeMap::new();
        for (second, server, detail) in seconds {
            rows.entry((second - second.rem_euclid(tier.step), *server)).or_default().add(detail);
        }
        for ((second, server), detail) in rows {
            add_row(db, (tier.step, second, &server.to_string()), detail)?;
        }
    }
    Ok(())
}

/// Adds all the rows of another database.
pub fn absorb(db: &Connection, other: &Connection) -> Result<()> {
    let mut select = other.prepare("SELECT latencies, rankings, step, second, server FROM details")?;
    let mut rows = select.query([])?;
    while let Some(row) = rows.next()? {
        add_row(db, (row.get(2)?, row.get(3)?, &row.get::<_, String>(4)?), read(row)?)?;
    }
    Ok(())
}

fn add_row(db: &Connection, (step, second, server): (i64, i64, &str), mut detail: Detail) -> Result<()> {
    let mut select = db.prepare_cached(
        "SELECT latencies, rankings FROM details WHERE step = ? AND second = ? AND server = ?",
    )?;
    if let Some(earlier) = select.query_row(params![step, second, server], read).optional()? {
        detail.add(&earlier);
    }
    detail.trim(if step == 1 { PLACES_OF_A_SECOND } else { PLACES });
    let (latencies, rankings) = (PackedLatencies::from(&detail.latencies), PackedRankings::from(&detail));
    let mut set = db.prepare_cached(
        "INSERT INTO details VALUES (?, ?, ?, ?4, ?5) ON CONFLICT DO UPDATE SET latencies = ?4, rankings = ?5",
    )?;
    set.execute(params![step, second, server, pack(&latencies)?, pack(&rankings)?]).map(drop)
}

fn read(row: &rusqlite::Row<'_>) -> Result<Detail> {
    let latencies = unpack::<PackedLatencies>(row.get_ref(0)?).map(Into::into).unwrap_or_default();
    let rankings = unpack::<PackedRankings>(row.get_ref(1)?).map(Detail::from).unwrap_or_default();
    Ok(Detail { latencies, ..rankings })
}

impl Store {
    /// Visits a tier's rows from second `from` up to `to`, of one server or of all.
    pub fn details(
        &self,
        step: i64,
        (from, to): (i64, i64),
        server: Option<Endpoint>,
        with_rankings: bool,
        mut visit: impl FnMut(Endpoint, i64, Detail),
    ) -> Result<()> {
        let mut select = self.db.prepare_cached(
            "SELECT latencies, iif(?5, rankings, NULL), second, server FROM details
             WHERE step = ?1 AND second >= ?2 AND second < ?3 AND (?4 IS NULL OR server = ?4)",
        )?;
        let server = server.map(|server| server.to_string());
        let mut rows = select.query(params![step, from, to, server, with_rankings])?;
        while let Some(row) = rows.next()? {
            if let Ok(server) = row.get_ref(3)?.as_str().unwrap_or_default().parse() {
                visit(server, row.get(2)?, read(row)?);
            }
        }
        Ok(())
    }

    fn detail_horizon(&self, step: i64) -> Result<i64> {
        let mut select =
            self.db.prepare_cached("SELECT kept_from_second FROM detail_tiers WHERE step = ?")?;
        Ok(select.query_row([step], |row| row.get(0)).optional()?.unwrap_or(i64::MIN))
    }
}

pub fn sum(stores: &[&Store], (from, to): (Time, Time), server: Option<Endpoint>) -> Result<Summary> {
    let (from, to) = (second_of(from), second_of(to + (Span::seconds(1) - Span(1))));
    let mut summary = Summary { from, to, ..Summary::default() };
    for store in stores {
        let horizons: Vec<i64> =
            TIERS.iter().map(|tier| store.detail_horizon(tier.step)).collect::<Result<_>>()?;
        for (step, start, end) in cover(from, to, &horizons) {
            (summary.from, summary.to) = (summary.from.min(start), summary.to.max(end));
            store.details(step, (start, end), server, server.is_some(), |server, _, detail| {
                let sum = summary.servers.entry(server).or_default();
                sum.add(&detail);
                sum.bound(PLACES_OF_A_SUM);
            })?;
        }
    }
    Ok(summary)
}

/// The fewest rows that hold each second of the range once, as runs of a step, a start and an end.
/// `horizons` are the seconds from which the tiers, the finest first, are complete.
fn cover(from: i64, to: i64, horizons: &[i64]) -> Vec<(i64, i64, i64)> {
    let Some((_, finer)) = horizons.split_last().filter(|_| from < to) else { return Vec::new() };
    let step = TIERS[finer.len()].step;
    let floor = |second: i64| second - second.rem_euclid(step);
    let has_finer = |second: i64| finer.last().is_some_and(|&horizon| horizon <= floor(second));
    // An edge is left to the finer tiers if they still reach back to it.
    let start = if has_finer(from) { floor(from + step - 1) } else { floor(from) };
    let end = if has_finer(to - 1) { floor(to) } else { floor(to + step - 1) };
    if start > end {
        return cover(from, to, finer);
    }
    let whole = (start < end).then_some((step, start, end));
    cover(from, start, finer).into_iter().chain(whole).chain(cover(end, to, finer)).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_cover_has_no_gap_no_overlap_and_no_lost_row(
            from in 0..5000i64, length in 1..5000i64, horizons in prop::array::uniform3(-3000..9000i64),
        ) {
            let horizons = [horizons[0], horizons[1], horizons[2], i64::MIN];
            let runs = cover(from, from + length, &horizons);
            prop_assert!(runs[0].1 <= from && runs[runs.len() - 1].2 >= from + length);
            prop_assert!(runs.windows(2).all(|pair| pair[0].2 == pair[1].1));
            for &(step, start, end) in &runs {
                let tier = TIERS.iter().position(|tier| tier.step == step).unwrap();
                prop_assert!(start % step == 0 && end % step == 0 && start >= horizons[tier]);
            }
            if horizons.iter().all(|&horizon| horizon <= 0) {
                prop_assert_eq!((runs[0].1, runs[runs.len() - 1].2), (from, from + length));
            }
        }
    }
}
