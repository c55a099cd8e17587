//! The baseline as history stores it. Fields may be added with a default, and never change meaning.

use serde::{Deserialize, Serialize};

use super::{Baseline, MAX_CLASSES, Norm, Usual};
use crate::base::time::{Span, Time};
use crate::engine::diagnosis::Capacity;
use crate::engine::diagnosis::class::Class;
use crate::sensor::window::RouteKey;

/// What has been learnt about one server. Times are Unix seconds and durations seconds.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct SavedBaseline {
    #[serde(rename = "lanes")]
    classes: Vec<SavedClass>,
    capacity: Option<SavedCapacity>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct SavedClass {
    /// `all`, `first`, `hello`, or a route's key in hexadecimal.
    #[serde(rename = "lane")]
    class: String,
    p10: f64,
    p50: f64,
    p90: f64,
    p95: f64,
    p99: f64,
    mean: f64,
    proven_p10: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct SavedCapacity {
    measured_at: f64,
    rate: f64,
    workers: Option<f64>,
    connections: Option<u64>,
}

impl SavedBaseline {
    pub(in crate::engine::diagnosis) fn of(baseline: &Baseline, capacity: Option<Capacity>) -> Self {
        let settled = baseline.classes.iter().filter(|(_, norm)| norm.is_settled());
        let classes = settled.filter_map(|(&class, norm)| {
            norm.usual.map(|usual| SavedClass {
                class: class_name(class),
                p10: usual.floor.as_seconds(),
                p50: usual.median.as_seconds(),
                p90: usual.high.as_seconds(),
                p95: usual.p95.as_seconds(),
                p99: usual.peak.as_seconds(),
                mean: usual.mean.as_seconds(),
                proven_p10: norm.anchor.as_seconds(),
            })
        });
        let capacity = capacity.map(|Capacity { measured_at, rate, workers, connections }| SavedCapacity {
            measured_at: measured_at.as_seconds(),
            rate,
            workers,
            connections,
        });
        Self { classes: classes.collect(), capacity }
    }

    pub(in crate::engine::diagnosis) fn restore(
        &self,
        baseline: &mut Baseline,
        now: Time,
    ) -> Option<Capacity> {
        for saved in self.classes.iter().take(MAX_CLASSES) {
            let Some(class) = class_named(&saved.class) else { continue };
            let [floor, median, high, p95, peak, mean, anchor] =
                [saved.p10, saved.p50, saved.p90, saved.p95, saved.p99, saved.mean, saved.proven_p10]
                    .map(Span::from_seconds);
            baseline
                .classes
                .insert(class, Norm::restored(now, Usual { floor, median, high, p95, peak, mean }, anchor));
        }
        self.capacity.as_ref().map(|&SavedCapacity { measured_at, rate, workers, connections }| Capacity {
            measured_at: Time::from_seconds(measured_at),
            rate,
            workers,
            connections,
        })
    }
}

fn class_name(class: Class) -> String {
    match class {
        Class::All => "all".into(),
        Class::First => "first".into(),
        Class::Hello => "hello".into(),
        Class::Route(key) => format!("{:016x}", key.0),
    }
}

fn class_named(name: &str) -> Option<Class> {
    let route = || u64::from_str_radix(name, 16).ok().map(|key| Class::Route(RouteKey(key)));
    [Class::All, Class::First, Class::Hello]
        .into_iter()
        .find(|&class| class_name(class) == name)
        .or_else(route)
}
