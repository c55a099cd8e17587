//! One server's figures over some seconds, in a form that rolls up by addition.

use crate::base::time::Span;
use crate::engine::ServerStatus;
use crate::sensor::window::{Basis, Latencies, Percentiles};

macro_rules! columns {
    ($($variant:ident $name:literal,)*) => {
        /// A column of the `samples` table.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Column { $($variant,)* }

        impl Column {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }
        }
    };
}

// A gauge is summed over seconds. A percentile is summed in microseconds, times the count before it.
columns! {
    Arrivals "arrivals", Processed "processed", Timeouts "timeouts",
    Refused "refused", Unanswered "unanswered", Dropped "dropped", Aborted "aborted", Failures "failures",
    Requests "requests", Responses "responses",
    Status1xx "status_1xx", Status2xx "status_2xx", Status3xx "status_3xx",
    Status4xx "status_4xx", Status5xx "status_5xx",
    BytesIn "bytes_in", BytesOut "bytes_out", Retransmissions "retransmissions",
    Concurrent "concurrent", InFlight "in_flight",
    ResponseCount "response_count", ResponseP50 "response_p50", ResponseP95 "response_p95", ResponseP99 "response_p99",
    HandshakeCount "handshake_count", HandshakeP50 "handshake_p50", HandshakeP95 "handshake_p95", HandshakeP99 "handshake_p99",
    TransferCount "transfer_count", TransferP50 "transfer_p50", TransferP95 "transfer_p95", TransferP99 "transfer_p99",
    HelloCount "hello_count", HelloP50 "hello_p50", HelloP95 "hello_p95", HelloP99 "hello_p99",
    BaselineCount "baseline_count", BaselineP50 "baseline_p50", BaselineP95 "baseline_p95",
    WeightCut "weight_cut",
    WaitServer "wait_server", WaitDistance "wait_distance", WaitLoss "wait_loss", WaitClient "wait_client",
}

use Column::*;

const NEUTRAL_WEIGHT: i64 = 100;

impl Column {
    /// Whether it rolls up as a maximum and not as a sum.
    pub fn is_peak(self) -> bool {
        self == WeightCut
    }
}

/// All zeros is an idle server at full weight, which therefore needs no row.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Point(pub [i64; Column::ALL.len()]);

impl Default for Point {
    fn default() -> Self {
        Self([0; Column::ALL.len()])
    }
}

impl Point {
    /// The server's last whole second.
    pub fn of(server: &ServerStatus) -> Self {
        let (second, counts) = (&server.second, &server.second.counts);
        let mut point = Self::default();
        for (column, count) in [
            (Arrivals, counts.arrivals),
            (Processed, counts.processed),
            (Timeouts, counts.timeouts),
            (Refused, counts.refused),
            (Unanswered, counts.unanswered),
            (Dropped, counts.dropped),
            (Aborted, counts.aborted),
            (Failures, counts.failures()),
            (Requests, counts.requests),
            (Responses, counts.responses),
            (Status1xx, counts.status_1xx),
            (Status2xx, counts.status_2xx),
            (Status3xx, counts.status_3xx),
            (Status4xx, counts.status_4xx),
            (Status5xx, counts.status_5xx),
            (BytesIn, counts.bytes_in),
            (BytesOut, counts.bytes_out),
            (Retransmissions, counts.retransmissions_in + counts.retransmissions_out),
            (Concurrent, second.concurrent),
            (InFlight, second.in_flight),
            (WaitServer, counts.wait_server_micros),
            (WaitDistance, counts.wait_distance_micros),
            (WaitLoss, counts.wait_loss_micros),
            (WaitClient, counts.wait_client_micros),
        ] {
            point.0[column as usize] = i64::try_from(count).unwrap_or(i64::MAX);
        }
        for (column, count, timing) in [
            (ResponseCount, counts.responses, second.timings.response),
            (HandshakeCount, counts.opened, second.timings.handshake),
            (TransferCount, counts.responses, second.timings.transfer),
            (HelloCount, counts.tls_handshakes, second.timings.hello),
        ] {
            if let Some(Percentiles { p50, p95, p99 }) = timing {
                point.set_spans(column, count, &[p50, p95, p99]);
            }
        }
        point.0[WeightCut as usize] = NEUTRAL_WEIGHT - i64::from(server.weight.value);
        if let Some((p50, p95)) = server.verdict.usual.filter(|_| !point.is_idle()) {
            point.set_spans(BaselineCount, 1, &[p50, p95]);
        }
        point
    }

    fn set_spans(&mut self, count_column: Column, count: u64, spans: &[Span]) {
        let count = i64::try_from(count).unwrap_or(i64::MAX).max(1);
        self.0[count_column as usize] = count;
        for (sum, span) in self.0[count_column as usize + 1..].iter_mut().zip(spans) {
            *sum = (span.0 / 1000).saturating_mul(count);
        }
    }

    pub fn lower_weight_to(&mut self, weight: u8) {
        self.0[WeightCut as usize] = self.0[WeightCut as usize].max(NEUTRAL_WEIGHT - i64::from(weight));
    }

    pub fn is_idle(&self) -> bool {
        self.0.iter().all(|&value| value == 0)
    }

    pub fn add(&mut self, other: &Self) {
        for ((value, &more), column) in self.0.iter_mut().zip(&other.0).zip(Column::ALL) {
            *value = if column.is_peak() { more.max(*value) } else { value.saturating_add(more) };
        }
    }
}

/// How a chart's line is read from a point.
#[derive(Clone, Copy, Debug)]
pub enum Series {
    /// A count's rate, or a gauge's mean.
    PerSecond(Column),
    /// A duration: a sum of microseconds over its count.
    Duration(Column, Column),
    /// One part's share of the time that clients waited.
    WaitShare(Column),
    Weight,
}

impl Series {
    /// A percentile's true value, where a point has only the mean of its seconds'.
    pub fn percentile(self, latencies: &Latencies) -> Option<f64> {
        let Self::Duration(sum, count) = self else { return None };
        let histogram = match count {
            ResponseCount if latencies.answers.basis() != Basis::Unpaired => &latencies.response,
            HandshakeCount => &latencies.handshake,
            TransferCount => &latencies.transfer,
            HelloCount => &latencies.hello,
            _ => return None,
        };
        let share = [0.5, 0.95, 0.99].get((sum as usize).checked_sub(count as usize + 1)?)?;
        histogram.quantile(*share).map(Span::as_seconds)
    }

    /// The value of a point that covers `seconds`.
    pub fn value(self, point: &Point, seconds: i64) -> Option<f64> {
        let get = |column: Column| point.0[column as usize] as f64;
        match self {
            Self::PerSecond(column) => Some(get(column) / seconds as f64),
            Self::Duration(sum, count) => (get(count) > 0.0).then(|| (get(sum) / get(count)).round() / 1e6),
            // Waits count when they end, so a hang would seem to be all handshakes.
            Self::WaitShare(_) if get(Responses) == 0.0 && get(InFlight) > 0.0 => None,
            Self::WaitShare(part) => {
                let whole: f64 = [WaitServer, WaitDistance, WaitLoss, WaitClient].map(get).iter().sum();
                (whole > 0.0).then(|| get(part) / whole)
            }
            Self::Weight => Some(NEUTRAL_WEIGHT as f64 - get(WeightCut)),
        }
    }
}
