//! Each server's rankings and response times in slices of the capture, which the page adds up for
//! whatever range is chosen.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};

use super::Trouble;
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, Time};
use crate::schema::json::RangeRankingsJson;
use crate::schema::{Past, second_of};

/// The slices that all servers share. One takes about 3 kB.
const SLICES: usize = 240;
const MOST_OF_A_SERVER: usize = 60;
/// The most harmful incidents start and end a slice.
const INCIDENTS: usize = 50;
/// Routes by each measure.
const PLACES: usize = 12;

#[derive(Serialize)]
struct Slices {
    whole: RangeRankingsJson,
    slices: Vec<Slice>,
}

#[derive(Serialize)]
struct Slice {
    #[serde(flatten)]
    rankings: RangeRankingsJson,
    /// Response times in seconds, each with its count.
    histogram: Vec<(f64, u64)>,
}

pub fn of(
    past: &mut dyn Past,
    servers: Vec<Endpoint>,
    whole: (Time, Time),
    troubles: &[Trouble],
) -> Result<BTreeMap<Endpoint, Box<RawValue>>> {
    let (start, end) = (second_of(whole.0), second_of(whole.1 - Span(1)) + 1);
    let wanted = (SLICES / servers.len().max(1)).clamp(1, MOST_OF_A_SERVER);
    let step = usize::try_from(end - start).unwrap_or_default().div_ceil(wanted).max(1);
    let mut all = BTreeMap::new();
    for server in servers {
        let own = troubles.iter().take(INCIDENTS).filter(|trouble| trouble.server == Some(server));
        let moments =
            own.flat_map(|trouble| [Some(trouble.from.floor()), trouble.to.map(f64::ceil)]).flatten();
        let mut edges: BTreeSet<i64> = (start..end).step_by(step).chain([end]).collect();
        edges.extend(moments.map(|moment| moment as i64).filter(|edge| (start..end).contains(edge)));

        let (mut slices, mut from) = (Vec::new(), start);
        for edge in edges {
            if edge <= from {
                continue;
            }
            let range = [from, edge].map(|second| Time::from_seconds(second as f64));
            let mut summary = past.summary(range.into(), Some(server))?;
            let mut detail = summary.take(server);
            detail.trim(PLACES);
            // Where only coarse steps are left, the slice has grown to their end.
            from = summary.to;
            let is_paired = detail.latencies.timings().response.is_some();
            let times = detail.latencies.response.values().filter(|_| is_paired);
            let histogram = times.map(|(span, count)| (span.as_seconds(), count)).collect();
            slices.push(Slice { rankings: RangeRankingsJson::new(server, &summary, &detail), histogram });
        }
        all.insert(
            server,
            to_raw_value(&Slices { whole: RangeRankingsJson::read(past, server, whole)?, slices })?,
        );
    }
    Ok(all)
}
