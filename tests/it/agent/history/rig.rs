//! Made-up snapshots, fed to a history.

use std::path::Path;
use std::sync::Arc;

use enma::agent::history::{Batch, History, Place, Recorder, Settings};
use enma::base::endpoint::Endpoint;
use enma::base::time::{Span, Time};
use enma::engine::diagnosis::{Capacity, Confidence, Explanation, State};
use enma::engine::{Cause, Changes, Incident, ServerStatus, Snapshot, Subject, WeightChange};
use enma::schema::{Column, IncidentFilter, IncidentRecord, Past, Range, Series};
use enma::sensor::window::{Detail, LogMoments, Percentiles, Usage};

/// A multiple of every tier's step.
pub const START: i64 = 1_800_000_000;
pub const REQUEST_RATE: Series = Series::PerSecond(Column::Requests);

pub fn at(second: i64) -> Time {
    Time::default() + Span::seconds(START + second)
}

pub fn server(number: u16) -> Endpoint {
    Endpoint::v4([192, 0, 2, 10], 80 + number)
}

/// A server that answered `requests` in its last second, each in `millis`.
pub fn busy(number: u16, requests: u64, millis: i64) -> ServerStatus {
    let mut status = ServerStatus { server: server(number), ..ServerStatus::default() };
    let wait = Span::millis(millis);
    status.second.span = Span::seconds(1);
    (status.second.counts.requests, status.second.counts.responses) = (requests, requests);
    status.second.timings.response =
        (requests > 0).then_some(Percentiles { p50: wait, p95: wait, p99: wait });
    status
}

/// The same, having answered these: a route, a client, a number of calls and their milliseconds. A call
/// of a second or more is harmed.
pub fn with_calls(mut status: ServerStatus, calls: &[(&str, &str, u64, i64)]) -> ServerStatus {
    let mut detail = Detail { seconds: 1, ..Detail::default() };
    for &(route, client, count, millis) in calls {
        let (span, harmed) = (Span::millis(millis), u64::from(millis >= 1000));
        let usage =
            Usage { calls: 1, errors: 0, harmed, total: span, max: span, spread: LogMoments::of(span) };
        for _ in 0..count {
            detail.latencies.response.record(span);
            detail.routes.record(&route.into(), &usage);
            detail.clients.record(&client.into(), &usage);
        }
        if harmed > 0 {
            detail.harmed_clients.insert(client.parse::<std::net::IpAddr>().unwrap().into());
        }
    }
    status.detail = Arc::new(detail);
    status
}

pub fn explanation() -> Arc<Explanation> {
    Arc::new(Explanation {
        confidence: Confidence::Medium,
        evidence: vec!["Requests to /<b>'\"é wait 1.9 s.".into()],
        advice: vec!["Raise MaxRequestWorkers.".into()],
        clients: Vec::new(),
        alternative: Some(State::SystemShortage),
        routes: vec!["/cart".into()],
    })
}

pub fn incident(number: u16, from: i64, to: Option<i64>) -> Incident {
    Incident {
        id: (at(from).0 / 1000) as u64,
        subject: Subject::Server(server(number)),
        label: server(number).to_string(),
        pool: Some("shop".into()),
        cause: Cause::State(State::ProcessShortage),
        caused_by: None,
        from: at(from),
        to: to.map(at),
        explanation: explanation(),
        capacity: Some(Capacity {
            measured_at: at(from),
            rate: 85.5,
            workers: Some(4.0),
            connections: Some(9),
        }),
        harmed: 912,
        weights: vec![WeightChange { time: at(from), weight: 20, reason: "process shortage".into() }],
    }
}

/// One run of an agent. Its clock counts seconds from `START`.
pub struct Rig {
    pub history: History,
    pub batch: Batch,
    pub now: i64,
    recorder: Recorder,
}

impl Rig {
    pub fn new(place: Place, settings: Settings) -> Self {
        let history = History::open(place, settings).unwrap();
        Self { history, batch: Batch::default(), now: 0, recorder: Recorder::default() }
    }

    pub fn in_memory() -> Self {
        Self::new(Place::Memory, Settings::default())
    }

    pub fn in_folder(folder: &Path) -> Self {
        Self::new(Place::Folder(folder.to_owned()), Settings::default())
    }

    /// Runs for `seconds`, with the servers that `servers` gives for each, and writes it all.
    pub fn run(&mut self, seconds: i64, servers: impl Fn(i64) -> Vec<ServerStatus>) {
        for _ in 0..seconds {
            let mut snapshot = Snapshot { servers: servers(self.now), ..Snapshot::default() };
            for (time, ends_second) in
                [(at(self.now) + enma::base::time::TICK, false), (at(self.now + 1), true)]
            {
                snapshot.time = time;
                self.recorder.record(
                    &snapshot,
                    &Changes { ends_second, ..Changes::default() },
                    &mut self.batch,
                );
            }
            self.now += 1;
            if self.batch.is_ripe() {
                self.write();
            }
        }
        self.write();
    }

    pub fn report(&mut self, incidents: impl IntoIterator<Item = Incident>) {
        let snapshot = Snapshot { time: at(self.now), ..Snapshot::default() };
        let changes = Changes { incidents: incidents.into_iter().collect(), ..Changes::default() };
        Recorder::default().record(&snapshot, &changes, &mut self.batch);
        self.write();
    }

    /// Like [`Self::report`], in the run that is going on and with its servers.
    pub fn announce(&mut self, incident: Incident) {
        let snapshot = Snapshot { time: at(self.now), servers: vec![busy(0, 0, 0)], ..Snapshot::default() };
        let changes = Changes { incidents: vec![incident], ..Changes::default() };
        self.recorder.record(&snapshot, &changes, &mut self.batch);
    }

    pub fn write(&mut self) {
        self.history.write(&std::mem::take(&mut self.batch)).unwrap();
    }

    /// The step and the values of one line of server 0.
    pub fn line(&mut self, series: Series, from: i64, to: i64, points: usize) -> (i64, Vec<Option<f64>>) {
        let range = Range { from: at(from), to: at(to), points };
        let (grid, charts) = self.history.charts(range, Some(server(0))).unwrap();
        (grid.step, charts.get(&server(0)).map(|chart| chart.values(series).collect()).unwrap_or_default())
    }

    pub fn incidents(&mut self) -> Vec<IncidentRecord> {
        self.history.incidents(&IncidentFilter { limit: usize::MAX, ..IncidentFilter::default() }).unwrap()
    }
}
