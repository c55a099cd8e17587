//! The dashboard as one file that opens with no server and no network.

pub mod assets;
mod page;

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io::Write;

use anyhow::Result;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::base::endpoint::Endpoint;
use crate::engine::{Changes, Snapshot};
use crate::serve::{self, Archive, RangeQuery};

/// The chart points that all servers share. A point takes about 200 bytes.
const POINTS: usize = 20_000;
const LEAST_POINTS_OF_A_SERVER: usize = 30;
const MOST_POINTS_OF_A_SERVER: usize = 4000;

/// The most harmful incidents get charts of their own, where those of the whole capture are coarse.
const CLOSE_UPS: usize = 50;
const POINTS_OF_A_CLOSE_UP: usize = 300;
/// A close-up must cover what the page shows of an incident: see `around` in `web/data/range.js`.
const LEAST_MARGIN_SECONDS: f64 = 60.0;

pub struct Report {
    archive: Archive,
}

impl Report {
    /// `source` names the capture for the reader.
    pub fn new(source: &str) -> Result<Self> {
        Ok(Self { archive: Archive::new(source)? })
    }

    pub fn handle_tick(&mut self, snapshot: &Snapshot, changes: &Changes) -> Result<()> {
        self.archive.record(snapshot, changes)
    }

    /// `last` is the state at the end, with the warnings of the whole capture.
    pub fn write(self, last: &Snapshot, out: &mut impl Write) -> Result<()> {
        let answers = self.archive.finish(last)?;
        let incidents = answers.incidents()?;
        let servers: Vec<_> =
            last.servers.iter().map(|status| answers.server(status.server)).collect::<Result<_>>()?;
        let series = series(&answers, last, Vec::deserialize(&incidents["incidents"])?)?;
        let data = json!({ "status": answers.status()?, "servers": servers, "series": series, "incidents": incidents });
        Ok(out.write_all(page::self_contained(&data.to_string()).as_bytes())?)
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
fn series(
    answers: &serve::Report,
    last: &Snapshot,
    mut troubles: Vec<Trouble>,
) -> Result<BTreeMap<Endpoint, Vec<Value>>> {
    // The engine may have forgotten a server that had an incident.
    let servers = last.servers.iter().map(|status| status.server);
    let servers = servers.chain(troubles.iter().filter_map(|trouble| trouble.server));
    let mut series: BTreeMap<_, _> = servers.map(|server| (server, Vec::new())).collect();

    let points = (POINTS / series.len().max(1)).clamp(LEAST_POINTS_OF_A_SERVER, MOST_POINTS_OF_A_SERVER);
    for (&server, stretches) in &mut series {
        stretches.push(answers.series(server, RangeQuery { from: None, to: None, points: Some(points) })?);
    }

    troubles.sort_by_key(|trouble| Reverse(trouble.harmed));
    let of_servers = troubles.iter().filter_map(|trouble| Some((trouble.server?, trouble)));
    for (server, trouble) in of_servers.take(CLOSE_UPS) {
        let close_up = answers.series(server, trouble.close_up(last.time.as_seconds()))?;
        let stretches = series.entry(server).or_default();
        if close_up["step"].as_f64() < stretches[0]["step"].as_f64() {
            stretches.push(close_up);
        }
    }
    Ok(series)
}
