//! The API's documents, as `docs/reference/api.md` gives them. Their fields are kept for good.

mod capture;
mod chart;
mod definitions;
mod detail;
mod figures;
mod incident;
mod marker;
mod order;
mod ranking;
mod sensor;
mod server;
mod status;
mod tiers;
mod update;
mod waits;

pub use capture::{CaptureJson, TotalsJson};
pub use chart::{OverviewJson, RangeQuery, SERIES, SeriesJson};
pub use detail::{PackedLatencies, PackedRanking, PackedRankings};
pub use figures::{BasisJson, CountsJson, PercentilesJson, Zeros};
pub use incident::{IncidentJson, IncidentsJson};
pub use marker::{MarkerJson, MarkersJson};
pub use order::{OrderJson, SilenceJson};
pub use ranking::{
    ComparisonJson, RangeComparisonJson, RangeRankingsJson, RankedJson, RankingJson, TablesJson,
};
pub use sensor::{SnapshotDecoder, SnapshotEncoder};
pub use server::{CapacityJson, ExplanationJson, OverrideJson, ServerJson, ServersJson, ServicesJson};
pub use status::{AccessJson, HistoryJson, PeerJson, ReplayJson, StatusJson};
pub use tiers::{CallerJson, CulpritJson, MapJson};
pub use update::Updates;
pub use waits::WaitSharesJson;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::base::time::{Span, Time};
use crate::engine::Snapshot;

pub const SCHEMA: u32 = 1;

/// A time in Unix seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Unix(pub Time);

impl Serialize for Unix {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_f64(self.0.as_seconds())
    }
}

impl<'de> Deserialize<'de> for Unix {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        f64::deserialize(deserializer).map(Time::from_seconds).map(Self)
    }
}

/// A duration in seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Seconds(pub Span);

impl Serialize for Seconds {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_f64(self.0.as_seconds())
    }
}

impl<'de> Deserialize<'de> for Seconds {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        f64::deserialize(deserializer).map(|seconds| Self(Span(((seconds * 1e9).round() as i64).max(0))))
    }
}

/// The snapshot's time, or `None` for the blank one that stands before the first tick.
pub fn time_of(snapshot: &Snapshot) -> Option<Time> {
    (snapshot.time != Time::default()).then_some(snapshot.time)
}

/// Cuts a chart's value to five significant digits, which halves the size of its JSON.
fn shortened(value: f64) -> f64 {
    if value.fract() == 0.0 {
        return value;
    }
    let scale = 10f64.powi((4 - value.abs().log10().floor() as i32).clamp(0, 9));
    (value * scale).round() / scale
}
