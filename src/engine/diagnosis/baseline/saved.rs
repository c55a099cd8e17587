//! The baseline as history stores it. Fields may be added with a default, and never change meaning.

use serde::{Deserialize, Serialize};

use super::{Baseline, EXPERIENCE, Known, MAX_CLASSES, RATE_MEMORY, Times};
use crate::base::time::{Span, Time};
use crate::engine::diagnosis::class::Class;
use crate::engine::diagnosis::{Capacity, Thresholds};
use crate::sensor::window::RouteKey;

/// The calls that a class is taken to rest on, where that was not stored.
const SETTLED: f64 = 100.0;

/// What has been learnt about one server. Times are Unix seconds and durations seconds.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct SavedBaseline {
    #[serde(rename = "lanes")]
    classes: Vec<SavedClass>,
    capacity: Option<SavedCapacity>,
    /// The usual shares of calls that fail, of connections that are turned away, and of packets sent again.
    shares: [f64; 3],
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct SavedClass {
    /// `all`, `first`, `hello`, `check`, or a route's key in hexadecimal.
    #[serde(rename = "lane")]
    class: String,
    p10: f64,
    p50: f64,
    p90: f64,
    p95: f64,
    p99: f64,
    #[serde(default)]
    calls: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct SavedCapacity {
    measured_at: f64,
    rate: f64,
    workers: Option<f64>,
    connections: Option<u64>,
}

const SHARES: [f64; 5] = [0.1, 0.5, 0.9, 0.95, 0.99];
const NAMES: [(Class, &str); 4] =
    [(Class::All, "all"), (Class::First, "first"), (Class::Hello, "hello"), (Class::Check, "check")];

impl SavedBaseline {
    pub(in crate::engine::diagnosis) fn of(baseline: &Baseline, capacity: Option<Capacity>) -> Self {
        let known = baseline.classes.iter().filter(|(_, known)| known.usual.is_some());
        let classes = known.map(|(&class, known)| {
            let [p10, p50, p90, p95, p99] = SHARES.map(|share| known.times.quantile(share).as_seconds());
            SavedClass {
                class: name_of(class),
                p10,
                p50,
                p90,
                p95,
                p99,
                calls: Some(known.times.count.round()),
            }
        });
        let capacity = capacity.map(|Capacity { measured_at, rate, workers, connections }| SavedCapacity {
            measured_at: measured_at.as_seconds(),
            rate,
            workers,
            connections,
        });
        let shares = [baseline.failures, baseline.turned_away, baseline.resent].map(|share| share.ratio());
        Self { classes: classes.collect(), capacity, shares }
    }

    /// Rates are not kept, since the traffic after a pause need not be what it was before.
    pub(in crate::engine::diagnosis) fn restore(
        &self,
        baseline: &mut Baseline,
        thresholds: &Thresholds,
    ) -> Option<Capacity> {
        for saved in self.classes.iter().take(MAX_CLASSES) {
            let Some(class) = class_named(&saved.class) else { continue };
            let spans = [saved.p10, saved.p50, saved.p90, saved.p95, saved.p99].map(Span::from_seconds);
            let quantiles: Vec<_> = SHARES.into_iter().zip(spans).collect();
            let times = Times::through(&quantiles, saved.calls.unwrap_or(SETTLED).max(1.0));
            baseline.classes.insert(class, Known { times, has_news: true, ..Known::default() });
        }
        if !self.classes.is_empty() {
            baseline.experience = EXPERIENCE.as_seconds();
            baseline.read_usuals(thresholds);
            let shares = [&mut baseline.failures, &mut baseline.turned_away, &mut baseline.resent];
            shares
                .into_iter()
                .zip(self.shares)
                .for_each(|(own, share)| own.add(share * RATE_MEMORY, RATE_MEMORY, 0.0));
        }
        self.capacity.as_ref().map(|&SavedCapacity { measured_at, rate, workers, connections }| Capacity {
            measured_at: Time::from_seconds(measured_at),
            rate,
            workers,
            connections,
        })
    }
}

fn name_of(class: Class) -> String {
    match class {
        Class::Route(key) => format!("{:016x}", key.0),
        _ => NAMES.iter().filter(|named| named.0 == class).map(|named| named.1).collect(),
    }
}

fn class_named(name: &str) -> Option<Class> {
    let route = || u64::from_str_radix(name, 16).ok().map(|key| Class::Route(RouteKey(key)));
    NAMES.iter().find(|named| named.1 == name).map(|named| named.0).or_else(route)
}
