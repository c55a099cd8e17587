//! The dashboard as one file that opens with no server and no network.

mod bundle;
mod page;
mod slices;

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io::Write;

use anyhow::Result;
use serde::Deserialize;
use serde_json::{Value, json, to_value};

use crate::base::endpoint::Endpoint;
use crate::base::time::{TICK, Time};
use crate::engine::Snapshot;
use crate::schema::json::{
    IncidentsJson, MapJson, MarkersJson, RangeQuery, SeriesJson, ServerJson, StatusJson,
};
use crate::schema::{IncidentFilter, Past};

/// The chart points that all servers share. A point takes about 200 bytes.
const POINTS: usize = 20_000;
const LEAST_POINTS_OF_A_SERVER: usize = 30;
const MOST_POINTS_OF_A_SERVER: usize = 4000;

/// The most harmful incidents get charts of their own, where those of the whole capture are coarse.
const CLOSE_UPS: usize = 50;
const POINTS_OF_A_CLOSE_UP: usize = 300;
/// A close-up must cover what the page shows of an incident: see `around` in `web/data/range.js`.
const LEAST_MARGIN_SECONDS: f64 = 60.0;

/// A capture that has been read to its end.
pub struct Capture<'a> {
    /// Its name for the reader.
    pub source: &'a str,
    pub first_tick: Option<Time>,
    /// The state at the end, with the warnings of the whole capture.
    pub last: &'a Snapshot,
    pub past: &'a mut dyn Past,
}

/// The page holds what the API's routes would answer.
pub fn write(mut capture: Capture<'_>, out: &mut impl Write) -> Result<()> {
    let all = IncidentFilter { limit: usize::MAX, ..IncidentFilter::default() };
    let incidents = to_value(IncidentsJson::read(capture.past, all)?)?;
    let servers: Vec<_> = capture.last.servers.iter().map(ServerJson::with_rankings).collect();
    let services: Vec<_> = capture.last.services.iter().map(ServerJson::with_rankings).collect();
    let mut troubles = Vec::<Trouble>::deserialize(&incidents["incidents"])?;
    troubles.sort_by_key(|trouble| Reverse(trouble.harmed));
    let series = series(&mut capture, &troubles)?;
    let whole = (capture.first_tick.unwrap_or(capture.last.time) - TICK, capture.last.time);
    let rankings = slices::of(capture.past, series.keys().copied().collect(), whole, &troubles)?;
    let markers = MarkersJson::read(capture.past, whole)?;
    let status = StatusJson::of_report(capture.source, capture.first_tick, capture.last);
    let data = json!({ "status": status, "servers": servers, "services": services, "series": series,
        "incidents": incidents, "rankings": rankings, "markers": markers, "map": MapJson::of(capture.last) });
    Ok(out.write_all(page::self_contained(&data.to_string())?.as_bytes())?)
}

impl Capture<'_> {
    /// A range starts by default with the capture.
    fn series(&mut self, server: Endpoint, query: RangeQuery) -> Result<Value> {
        let start = self.first_tick.map(|first_tick| (first_tick - TICK).as_seconds());
        let range = RangeQuery { from: query.from.or(start), ..query }.for_series(self.last.time)?;
        Ok(to_value(SeriesJson::read(self.past, server, range)?)?)
    }
}

/// What choosing the close-ups needs of an incident.
#[derive(Deserialize)]
struct Trouble {
    server: Option<Endpoint>,
    from: f64,
    to: Option<f64>,
    harmed: u64,
}

impl Trouble {
    fn close_up(&self, end_of_capture: f64) -> RangeQuery {
        let to = self.to.unwrap_or(end_of_capture);
        let margin = ((to - self.from) * 0.6).max(LEAST_MARGIN_SECONDS);
        let from = (self.from - margin).max(0.0);
        RangeQuery { from: Some(from), to: Some(to + margin), points: Some(POINTS_OF_A_CLOSE_UP) }
    }
}

/// For each server, the whole capture and then its close-ups.
fn series(capture: &mut Capture<'_>, troubles: &[Trouble]) -> Result<BTreeMap<Endpoint, Vec<Value>>> {
    let last = capture.last;
    // The engine may have forgotten a server that had an incident.
    let servers = last.servers_and_services().map(|status| status.server);
    let servers = servers.chain(troubles.iter().filter_map(|trouble| trouble.server));
    let mut series: BTreeMap<_, _> = servers.map(|server| (server, Vec::new())).collect();

    let points = (POINTS / series.len().max(1)).clamp(LEAST_POINTS_OF_A_SERVER, MOST_POINTS_OF_A_SERVER);
    for (&server, stretches) in &mut series {
        stretches.push(capture.series(server, RangeQuery { from: None, to: None, points: Some(points) })?);
    }

    let of_servers = troubles.iter().filter_map(|trouble| Some((trouble.server?, trouble)));
    for (server, trouble) in of_servers.take(CLOSE_UPS) {
        let close_up = capture.series(server, trouble.close_up(last.time.as_seconds()))?;
        let stretches = series.entry(server).or_default();
        if close_up["step"].as_f64() < stretches[0]["step"].as_f64() {
            stretches.push(close_up);
        }
    }
    Ok(series)
}
