//! The dashboard as one file that opens with no server and no network.

mod bundle;
mod page;
mod slices;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value, to_value};

use crate::base::endpoint::Endpoint;
use crate::base::time::{TICK, Time};
use crate::engine::Snapshot;
use crate::schema::json::{
    IncidentsJson, MapJson, MarkersJson, RangeQuery, SeriesJson, ServerJson, StatusJson,
};
use crate::schema::{IncidentFilter, Past};

/// The chart points that all servers share. A point takes about 200 bytes.
const POINTS: usize = 20_000;
/// Only so many share them, the troubled and then the busiest. The rest get an outline.
const DETAILED_SERVERS: usize = 500;
const POINTS_OF_AN_OUTLINE: usize = 4;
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
    /// Where its clients' time is lost, if any is.
    pub conclusion: Option<String>,
    /// The state at the end, with the warnings of the whole capture.
    pub last: &'a Snapshot,
    pub past: &'a mut dyn Past,
}

/// For each server, the whole capture and then its close-ups. As text, since a tree of values takes ten
/// times the memory.
type Charts = BTreeMap<Endpoint, Vec<Box<RawValue>>>;

#[derive(Serialize)]
struct Data {
    status: StatusJson,
    conclusion: Option<String>,
    servers: Vec<ServerJson>,
    services: Vec<ServerJson>,
    series: Charts,
    incidents: Value,
    rankings: BTreeMap<Endpoint, Box<RawValue>>,
    markers: MarkersJson,
    map: MapJson,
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
    let map = MapJson::of(capture.last);
    let conclusion = capture.conclusion;
    page::write(
        &Data { status, conclusion, servers, services, series, incidents, rankings, markers, map },
        out,
    )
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

fn series(capture: &mut Capture<'_>, troubles: &[Trouble]) -> Result<Charts> {
    let last = capture.last;
    let of_servers = || troubles.iter().filter_map(|trouble| Some((trouble.server?, trouble)));
    let mut busiest: Vec<_> = last.servers_and_services().collect();
    busiest.sort_by_key(|status| Reverse(status.totals.requests));
    // The engine may have forgotten a server that had an incident.
    let servers = of_servers().map(|(server, _)| server).chain(busiest.iter().map(|status| status.server));
    let mut seen = BTreeSet::new();
    let servers: Vec<_> = servers.filter(|&server| seen.insert(server)).collect();

    let detail = (POINTS / servers.len().clamp(1, DETAILED_SERVERS)).min(MOST_POINTS_OF_A_SERVER);
    let mut series = Charts::new();
    for (place, server) in servers.into_iter().enumerate() {
        let points = Some(if place < DETAILED_SERVERS { detail } else { POINTS_OF_AN_OUTLINE });
        let whole = capture.series(server, RangeQuery { from: None, to: None, points })?;
        let mut stretches = vec![to_raw_value(&whole)?];
        for (_, trouble) in of_servers().take(CLOSE_UPS).filter(|&(troubled, _)| troubled == server) {
            let close_up = capture.series(server, trouble.close_up(last.time.as_seconds()))?;
            if close_up["step"].as_f64() < whole["step"].as_f64() {
                stretches.push(to_raw_value(&close_up)?);
            }
        }
        series.insert(server, stretches);
    }
    Ok(series)
}
