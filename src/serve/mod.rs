//! The dashboard, the API and the stream.

/// The `[dashboard]` section.
#[derive(Clone, Debug, Default, PartialEq, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {}
