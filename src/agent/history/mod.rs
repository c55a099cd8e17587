//! Samples, rankings, states, incidents, notes, baselines and overrides in SQLite.
//!
//! A [`Recorder`] turns snapshots into a [`Batch`], a [`History`] writes batches and answers
//! queries, and a [`Handle`] runs the two apart so that the engine never waits for the disk.

mod batch;
mod chart;
mod details;
mod file;
mod keeper;
mod prune;
mod read;
mod recording;
mod rows;
mod store;
mod worker;

pub use batch::{Batch, Recorder};
pub use file::{FILE_NAME, Saved};
pub use keeper::{History, Place};
pub use recording::Recording;
pub use worker::Handle;

use serde::{Deserialize, Deserializer};

use crate::base::setting::{ByteSize, checked};
use crate::base::time::Span;

const DAY: i64 = 86_400;

/// Every sample is added to one row of each tier.
struct Tier {
    step: i64,
    /// Seconds for which its rows are kept, unless `max_age` or the size bound comes first.
    life: i64,
}

const TIERS: [Tier; 4] = [
    Tier { step: 1, life: 3 * 3600 },
    Tier { step: 10, life: DAY },
    Tier { step: 60, life: 7 * DAY },
    Tier { step: 600, life: i64::MAX },
];

/// The step of the tier that reaches back furthest.
const COARSEST_STEP: i64 = TIERS[TIERS.len() - 1].step;

/// The `[history]` section.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    #[serde(deserialize_with = "an_hour_or_more")]
    pub max_age: Span,
    /// The bound on the file.
    #[serde(deserialize_with = "a_mebibyte_or_more")]
    pub max_size: ByteSize,
    /// The bound on history that is kept in memory.
    #[serde(deserialize_with = "a_mebibyte_or_more")]
    pub max_memory: ByteSize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            max_age: Span::seconds(90 * DAY),
            max_size: ByteSize(512 << 20),
            max_memory: ByteSize(16 << 20),
        }
    }
}

fn an_hour_or_more<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Span, D::Error> {
    checked(deserializer, |age| *age >= Span::seconds(3600), "at least \"1h\"")
}

fn a_mebibyte_or_more<'de, D: Deserializer<'de>>(deserializer: D) -> Result<ByteSize, D::Error> {
    checked(deserializer, |size| *size >= ByteSize(1 << 20), "at least \"1MiB\"")
}
