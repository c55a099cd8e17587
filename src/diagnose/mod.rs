//! From a server's samples to its state, with evidence and advice.

mod verdict;

pub use verdict::{Capacity, Confidence, Explanation, State, Verdict};

/// The `[thresholds]` section.
#[derive(Clone, Debug, Default, PartialEq, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Thresholds {}

/// What has been learnt about one server, in the form that history stores.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct SavedBaseline {}
