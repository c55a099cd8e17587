//! What an operator has ordered: pins, drains and silences.

use schemars::JsonSchema;
use serde::Serialize;

use super::{OverrideJson, Unix};
use crate::base::endpoint::Endpoint;

#[derive(Serialize, JsonSchema)]
pub struct OrderJson {
    pub server: Endpoint,
    pub label: String,
    #[serde(flatten)]
    pub order: OverrideJson,
}

#[derive(Serialize, JsonSchema)]
pub struct SilenceJson {
    /// `null` for one of the configuration file, which only a reload changes.
    pub id: Option<u64>,
    /// What it covers, for people.
    pub label: String,
    pub servers: Vec<Endpoint>,
    pub pools: Vec<String>,
    pub sensors: Vec<String>,
    /// Empty for every cause.
    pub causes: Vec<&'static str>,
    /// On the wall clock, like `until`.
    pub from: Option<Unix>,
    pub until: Option<Unix>,
    pub note: String,
}
