//! From events to one mergeable sample for each server and tick, and sliding windows over them.

mod basis;
mod clients;
mod collector;
mod counts;
mod detail;
mod indices;
mod ranking;
mod route;
mod route_table;
mod sample;
mod sliding;
mod waits;

pub use crate::base::histogram::{Histogram, Percentiles};
pub use crate::sensor::event::path_of;
pub use basis::{Answers, Basis};
pub use clients::DistinctClients;
pub use collector::Collector;
pub use counts::Counts;
pub use detail::{Detail, LogMoments, Measure, Name, Ranking, Usage};
pub use indices::{Identity, Indices, Rankings, RouteFigures, Timings};
pub use ranking::RouteRanking;
pub use route::{Route, RouteKey};
pub use route_table::{MAX_ROUTES, MAX_ROUTES_PER_SERVER};
pub use sample::{Latencies, RouteTally, Sample, Tally, merge};
pub use sliding::Sliding;
pub use waits::{MAX_WAITS, Outcome, Reservoir, Wait, WaitKind};
