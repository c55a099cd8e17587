//! Queries on one database. A row that makes no sense is skipped.

use rusqlite::{OptionalExtension, Result, Row, named_params, params};

use super::rows::{Details, StoredImpact, unpack};
use super::store::{COLUMNS, Store};
use crate::base::endpoint::Endpoint;
use crate::base::time::Time;
use crate::engine::{Cause, Incident};
use crate::schema::{Alert, IncidentFilter, IncidentRecord, Note, Point, Stretch};

/// The newest alerts shown for one incident.
const MOST_ALERTS: i64 = 200;

impl Store {
    pub fn last_tick(&self) -> Result<Option<Time>> {
        self.db.query_row("SELECT last_tick FROM clock", [], |row| row.get(0).map(Time)).optional()
    }

    pub fn first_watched(&self) -> Result<Option<Time>> {
        self.db
            .query_row("SELECT min(began) FROM states", [], |row| Ok(row.get::<_, Option<i64>>(0)?.map(Time)))
    }

    /// The second from which the tier is complete.
    pub fn horizon(&self, step: i64) -> Result<i64> {
        let mut select = self.db.prepare_cached("SELECT kept_from_second FROM tiers WHERE step = ?")?;
        Ok(select.query_row([step], |row| row.get(0)).optional()?.unwrap_or(i64::MIN))
    }

    /// Visits a tier's rows from second `from` up to `to`, of one server or of all.
    pub fn samples(
        &self,
        step: i64,
        (from, to): (i64, i64),
        server: Option<Endpoint>,
        mut visit: impl FnMut(&str, i64, &Point),
    ) -> Result<()> {
        // Rows lie in the order of time. One server's are found by hopping from second to second,
        // which costs the same however many servers there are.
        let mut select = self.db.prepare_cached(&match server {
            None => format!(
                "SELECT {}, second, server FROM samples WHERE step = ?1 AND second >= ?2 AND second < ?3 AND ?4 IS NULL",
                *COLUMNS
            ),
            Some(_) => format!(
                "WITH RECURSIVE hops(at) AS (
                     SELECT min(second) FROM samples WHERE step = ?1 AND second >= ?2
                     UNION ALL
                     SELECT (SELECT min(second) FROM samples WHERE step = ?1 AND second > at) FROM hops WHERE at < ?3
                 )
                 SELECT {}, second, server FROM hops CROSS JOIN samples
                 WHERE step = ?1 AND second = at AND server = ?4 AND at < ?3",
                *COLUMNS
            ),
        })?;
        let mut rows = select.query(params![step, from, to, server.map(|server| server.to_string())])?;
        let mut point = Point::default();
        let width = point.0.len();
        while let Some(row) = rows.next()? {
            for (place, value) in point.0.iter_mut().enumerate() {
                *value = row.get_ref(place)?.as_i64().unwrap_or_default();
            }
            visit(row.get_ref(width + 1)?.as_str().unwrap_or_default(), row.get(width)?, &point);
        }
        Ok(())
    }

    /// The stretches that touch a range, of one server or of all.
    pub fn stretches(
        &self,
        from: Time,
        to: Time,
        server: Option<Endpoint>,
    ) -> Result<Vec<(Endpoint, Stretch)>> {
        // An OR of the two would scan every server's rows for one's.
        let whose = if server.is_some() { "server = ?3" } else { "?3 IS NULL" };
        let mut select = self.db.prepare_cached(&format!(
            "SELECT server, state, began, ended FROM states WHERE ended >= ?1 AND began <= ?2 AND {whose}"
        ))?;
        let read = |row: &Row<'_>| {
            let (server, state, from, to): (String, String, i64, i64) = row.try_into()?;
            let stretch = |state| Stretch { state, from: Time(from), to: Time(to) };
            Ok(server.parse().ok().zip(state.parse().ok().map(stretch)))
        };
        let rows = select.query_map(params![from.0, to.0, server.map(|server| server.to_string())], read)?;
        rows.filter_map(Result::transpose).collect()
    }

    /// Newest first, and without their alerts.
    pub fn incidents(&self, filter: &IncidentFilter<'_>) -> Result<Vec<IncidentRecord>> {
        let mut select = self.db.prepare_cached(
            "SELECT id, began, ended, interrupted, details, impact FROM incidents LEFT JOIN impacts ON incident = id
             WHERE id < :before AND began <= :to AND (ended IS NULL OR (ended >= :from AND NOT :open))
                 AND (:server IS NULL OR server = :server)
                 AND (:cause IS NULL OR iif(json_valid(details), details ->> 'cause', NULL) = :cause)
                 AND (:route IS NULL OR instr(routes, :route) OR instr(lower(iif(json_valid(details), details ->> 'routes', '')), :route))
             ORDER BY id DESC LIMIT :limit",
        )?;
        let parameters = named_params! {
            ":before": filter.before.and_then(|id| i64::try_from(id).ok()).unwrap_or(i64::MAX),
            ":from": filter.from.map_or(i64::MIN, |from| from.0),
            ":to": filter.to.unwrap_or(Time::MAX).0,
            ":open": filter.only_open,
            ":server": filter.server.map(|server| server.to_string()),
            ":cause": filter.cause.map(Cause::name),
            ":route": filter.route.map(str::to_ascii_lowercase),
            ":limit": i64::try_from(filter.limit).unwrap_or(i64::MAX),
        };
        select.query_map(parameters, read_incident)?.filter_map(Result::transpose).collect()
    }

    pub fn services(&self) -> Result<Vec<Endpoint>> {
        let mut select = self.db.prepare_cached("SELECT server FROM services")?;
        let rows = select.query_map([], |row| Ok(row.get::<_, String>(0)?.parse().ok()))?;
        rows.filter_map(Result::transpose).collect()
    }

    /// Newest first.
    pub fn notes(&self, (from, to): (Time, Time), limit: usize) -> Result<Vec<Note>> {
        let mut select = self.db.prepare_cached(
            "SELECT time, server, text FROM notes WHERE time BETWEEN ? AND ? ORDER BY time DESC LIMIT ?",
        )?;
        let read = |row: &Row<'_>| {
            let (time, server, text): (i64, Option<String>, String) = row.try_into()?;
            Ok(Note { time: Time(time), server: server.and_then(|server| server.parse().ok()), text })
        };
        select.query_map([from.0, to.0, i64::try_from(limit).unwrap_or(i64::MAX)], read)?.collect()
    }

    pub fn alerts(&self, incident: u64) -> Result<Vec<Alert>> {
        let mut select = self.db.prepare_cached(
            "SELECT time, receiver, kind, outcome FROM alerts WHERE incident = ? ORDER BY time DESC, rowid DESC LIMIT ?",
        )?;
        let read = |row: &Row<'_>| {
            let (time, receiver, kind, outcome) = row.try_into()?;
            Ok(Alert { time: Time(time), receiver, kind, outcome })
        };
        let mut alerts: Vec<Alert> =
            select.query_map([incident.cast_signed(), MOST_ALERTS], read)?.collect::<Result<_>>()?;
        alerts.reverse();
        Ok(alerts)
    }
}

fn read_incident(row: &Row<'_>) -> Result<Option<IncidentRecord>> {
    let (id, from, to, interrupted, details): (i64, i64, Option<i64>, bool, String) = row.try_into()?;
    let impact = unpack::<StoredImpact>(row.get_ref(5)?).map(Into::into);
    let incident: Option<Incident> = serde_json::from_str::<Details>(&details)
        .ok()
        .and_then(|details| details.into_incident(id.cast_unsigned(), Time(from), to.map(Time)));
    Ok(incident.map(|incident| IncidentRecord { incident, interrupted, alerts: Vec::new(), impact }))
}
