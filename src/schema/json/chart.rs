//! Series over time: all of one server's, or a few of every server's.

use std::collections::BTreeMap;

use anyhow::ensure;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::figures::BasisJson;
use super::server::StateJson;
use super::{PercentilesJson, SCHEMA, Unix, shortened};
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, Time};
use crate::schema::Column::*;
use crate::schema::Series::{self, Duration, PerSecond, WaitShare, Weight};
use crate::schema::{Chart, Grid, Past, Range};
use crate::sensor::window::Detail;

/// Every line that can be charted, by its public name.
pub const SERIES: &[(&str, Series)] = &[
    ("arrival_rate", PerSecond(Arrivals)),
    ("processed_rate", PerSecond(Processed)),
    ("timeout_rate", PerSecond(Timeouts)),
    ("concurrent", PerSecond(Concurrent)),
    ("refused_rate", PerSecond(Refused)),
    ("unanswered_rate", PerSecond(Unanswered)),
    ("dropped_rate", PerSecond(Dropped)),
    ("aborted_rate", PerSecond(Aborted)),
    ("failure_rate", PerSecond(Failures)),
    ("request_rate", PerSecond(Requests)),
    ("response_rate", PerSecond(Responses)),
    ("in_flight", PerSecond(InFlight)),
    ("status_1xx_rate", PerSecond(Status1xx)),
    ("status_2xx_rate", PerSecond(Status2xx)),
    ("status_3xx_rate", PerSecond(Status3xx)),
    ("status_4xx_rate", PerSecond(Status4xx)),
    ("status_5xx_rate", PerSecond(Status5xx)),
    ("bytes_in_rate", PerSecond(BytesIn)),
    ("bytes_out_rate", PerSecond(BytesOut)),
    ("retransmission_rate", PerSecond(Retransmissions)),
    ("response_p50", Duration(ResponseP50, ResponseCount)),
    ("response_p95", Duration(ResponseP95, ResponseCount)),
    ("response_p99", Duration(ResponseP99, ResponseCount)),
    ("handshake_p50", Duration(HandshakeP50, HandshakeCount)),
    ("handshake_p95", Duration(HandshakeP95, HandshakeCount)),
    ("handshake_p99", Duration(HandshakeP99, HandshakeCount)),
    ("transfer_p50", Duration(TransferP50, TransferCount)),
    ("transfer_p95", Duration(TransferP95, TransferCount)),
    ("transfer_p99", Duration(TransferP99, TransferCount)),
    ("hello_p50", Duration(HelloP50, HelloCount)),
    ("hello_p95", Duration(HelloP95, HelloCount)),
    ("hello_p99", Duration(HelloP99, HelloCount)),
    ("baseline_p50", Duration(BaselineP50, BaselineCount)),
    ("baseline_p95", Duration(BaselineP95, BaselineCount)),
    ("weight", Weight),
    ("wait_server_share", WaitShare(WaitServer)),
    ("wait_distance_share", WaitShare(WaitDistance)),
    ("wait_loss_share", WaitShare(WaitLoss)),
    ("wait_client_share", WaitShare(WaitClient)),
];

const SPARKLINES: &[&str] = &["request_rate", "response_p95", "failure_rate", "in_flight", "weight"];
const USUAL_LENGTH: Span = Span::seconds(15 * 60);

/// The parameters of a chart's route.
#[derive(Clone, Copy, Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RangeQuery {
    pub from: Option<f64>,
    pub to: Option<f64>,
    pub points: Option<usize>,
}

impl RangeQuery {
    pub fn for_series(self, now: Time) -> anyhow::Result<Range> {
        self.resolve(now, 600, 4000)
    }

    pub fn for_overview(self, now: Time) -> anyhow::Result<Range> {
        self.resolve(now, 60, 240)
    }

    fn resolve(self, now: Time, usual_points: usize, most_points: usize) -> anyhow::Result<Range> {
        ensure!(self.from.into_iter().chain(self.to).all(f64::is_finite), "from and to must be Unix seconds");
        ensure!(self.points != Some(0), "points must be at least 1");
        let to = self.to.map_or(now, Time::from_seconds);
        let from = match self.from {
            None => to - USUAL_LENGTH,
            Some(back) if back < 0.0 => to - Span::from_seconds(-back),
            Some(from) => Time::from_seconds(from),
        };
        ensure!(from <= to || self.to.is_none(), "from must not be later than to");
        Ok(Range { from, to: to.max(from), points: self.points.unwrap_or(usual_points).min(most_points) })
    }
}

#[derive(Serialize, JsonSchema)]
pub struct SeriesJson {
    #[serde(flatten)]
    grid: GridJson,
    #[serde(flatten)]
    chart: ChartJson,
}

impl SeriesJson {
    pub fn read(history: &mut dyn Past, server: Endpoint, range: Range) -> anyhow::Result<Self> {
        let (grid, mut charts) = history.charts(range, Some(server))?;
        let detail = history.summary((range.from, range.to), Some(server))?.take(server);
        let chart = charts.remove(&server).unwrap_or_else(|| Chart::empty(&grid));
        Ok(Self { grid: grid.into(), chart: ChartJson::new(server, &chart, &detail, |_| true) })
    }
}

#[derive(Serialize, JsonSchema)]
pub struct OverviewJson {
    #[serde(flatten)]
    grid: GridJson,
    servers: Vec<ChartJson>,
    services: Vec<ChartJson>,
}

impl OverviewJson {
    pub fn read(history: &mut dyn Past, range: Range) -> anyhow::Result<Self> {
        let (grid, charts) = history.charts(range, None)?;
        let mut summary = history.summary((range.from, range.to), None)?;
        let (mut servers, mut services) = (Vec::new(), Vec::new());
        for (server, chart) in charts {
            let json =
                ChartJson::new(server, &chart, &summary.take(server), |name| SPARKLINES.contains(&name));
            if chart.is_service { services.push(json) } else { servers.push(json) }
        }
        Ok(Self { grid: grid.into(), servers, services })
    }
}

#[derive(Serialize, JsonSchema)]
struct GridJson {
    schema: u32,
    from: i64,
    to: i64,
    step: i64,
    time: Vec<i64>,
}

impl From<Grid> for GridJson {
    fn from(grid: Grid) -> Self {
        Self { schema: SCHEMA, from: grid.from, to: grid.to(), step: grid.step, time: grid.times().collect() }
    }
}

#[derive(Serialize, JsonSchema)]
struct ChartJson {
    server: Endpoint,
    series: BTreeMap<&'static str, Vec<Option<f64>>>,
    states: Vec<StretchJson>,
    /// Over the whole range.
    response: Option<PercentilesJson>,
    response_basis: BasisJson,
}

#[derive(Serialize, JsonSchema)]
struct StretchJson {
    state: StateJson,
    from: Unix,
    to: Unix,
}

impl ChartJson {
    fn new(server: Endpoint, chart: &Chart, whole: &Detail, is_wanted: impl Fn(&str) -> bool) -> Self {
        let values = |series| chart.values(series).map(|value| value.map(shortened)).collect();
        let timings = whole.latencies.timings();
        let wanted = SERIES.iter().filter(|(name, _)| is_wanted(name));
        let states = chart.stretches.iter().map(|stretch| StretchJson {
            state: StateJson(stretch.state),
            from: Unix(stretch.from),
            to: Unix(stretch.to),
        });
        Self {
            server,
            series: wanted.map(|&(name, series)| (name, values(series))).collect(),
            states: states.collect(),
            response: timings.response.map(Into::into),
            response_basis: timings.response_basis.into(),
        }
    }
}
