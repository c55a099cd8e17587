//! States, evidence and advice.

mod days;
mod faults;
mod generated;
mod healthy;
mod machine;
mod model;
mod recordings;
mod sites;

use self::model::{Page, file, page};

const SEEDS: std::ops::Range<u64> = 1..4;

/// Pages that keep 1.5 workers busy, and a file that needs none.
fn shop() -> Vec<Page> {
    vec![page("/cart", 12.0, 0.1), page("/search", 7.0, 0.04), file("/logo.png", 6.0)]
}
