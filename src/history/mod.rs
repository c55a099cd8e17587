//! Samples, incidents, baselines and overrides in SQLite.

/// The `[history]` section.
#[derive(Clone, Debug, Default, PartialEq, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {}
