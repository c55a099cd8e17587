//! Stored rows laid on an even grid of time.

use std::collections::{BTreeMap, HashMap};

use rusqlite::Result;

use super::store::Store;
use super::{COARSEST_STEP, TIERS};
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, Time};
use crate::schema::{Chart, Grid, Range, second_of};

/// The grid, and the step of the tier to read it from. `horizons` are the seconds from which each tier
/// is complete.
fn fit(range: Range, horizons: [i64; TIERS.len()]) -> (Grid, i64) {
    let (from, to) = (second_of(range.from), second_of(range.to + (Span::seconds(1) - Span(1))));
    let length = (to - from).max(1);
    let wanted = divide_up(length, range.points.max(1) as i64);
    // Nothing is left from before the last tier's horizon, so no tier is the worse for lacking it.
    let needed = from.max(horizons[TIERS.len() - 1]);
    let complete = TIERS.iter().zip(horizons).filter(|&(_, horizon)| horizon <= needed);
    // Half the points for a tenth of the rows is a good trade.
    let tier = complete
        .map(|(tier, _)| tier.step)
        .reduce(|finer, coarser| if coarser <= 2 * wanted { coarser } else { finer })
        .unwrap_or(1);
    let step = divide_up(wanted, tier) * tier;
    let start = from - from.rem_euclid(step);
    (Grid { from: start, step, len: divide_up(from + length - start, step) as usize }, tier)
}

fn divide_up(number: i64, divisor: i64) -> i64 {
    (number + divisor - 1) / divisor
}

/// The charts of one server, or of all that were watched in the range. Later stores are newer.
pub fn draw(
    stores: &[&Store],
    range: Range,
    server: Option<Endpoint>,
) -> Result<(Grid, BTreeMap<Endpoint, Chart>)> {
    let mut horizons = [i64::MIN; TIERS.len()];
    for store in stores {
        for (horizon, tier) in horizons.iter_mut().zip(&TIERS) {
            *horizon = store.horizon(tier.step)?.max(*horizon);
        }
    }
    if let Some(oldest) = stores.first() {
        horizons[TIERS.len() - 1] = oldest.horizon(COARSEST_STEP)?;
    }
    let (grid, tier_step) = fit(range, horizons);
    let horizon =
        TIERS.iter().zip(horizons).find(|(tier, _)| tier.step == tier_step).map_or(i64::MIN, |(_, h)| h);

    let (from, to) = (Time::from_seconds(grid.from as f64), Time::from_seconds(grid.to() as f64));
    let mut stretches = BTreeMap::new();
    for store in stores {
        let found = store.stretches(from, to, server)?.into_iter();
        stretches.extend(found.map(|(server, stretch)| ((server, stretch.from), stretch)));
    }
    let mut charts = BTreeMap::new();
    for ((server, _), stretch) in stretches {
        charts.entry(server).or_insert_with(|| Chart::empty(&grid)).add_stretch(stretch, &grid, horizon);
    }

    let mut by_name: HashMap<String, &mut Chart> =
        charts.iter_mut().map(|(server, chart)| (server.to_string(), chart)).collect();
    for store in stores {
        store.samples(tier_step, (grid.from.max(horizon), grid.to()), server, |server, second, point| {
            if let Some(chart) = by_name.get_mut(server) {
                chart.add_point(second, point, &grid);
            }
        })?;
    }
    for store in stores {
        for service in store.services()? {
            charts.entry(service).and_modify(|chart| chart.is_service = true);
        }
        // A single second's percentiles are exact as they are.
        if grid.step > 1 {
            store.details(tier_step, (grid.from, grid.to()), server, false, |server, second, detail| {
                charts
                    .entry(server)
                    .and_modify(|chart| chart.add_latencies(second, &detail.latencies, &grid));
            })?;
        }
    }
    Ok((grid, charts))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_grid_covers_any_range_with_about_the_points_wanted(
            a: i64, b: i64, points in 1..4000usize, horizons: [i64; 4],
        ) {
            let (from, to) = (Time(a.min(b)), Time(a.max(b)));
            let (grid, tier_step) = fit(Range { from, to, points }, horizons);
            prop_assert!(grid.from <= second_of(from) && grid.to() >= second_of(to));
            prop_assert!((1..=points + 1).contains(&grid.len));
            prop_assert_eq!((grid.from % tier_step, grid.step % tier_step), (0, 0));
        }
    }
}
