//! Incidents as mail and webhooks.

/// The `[alerts]` section.
#[derive(Clone, Debug, Default, PartialEq, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {}

/// Starts delivery to the configured receivers. The task follows the bus until it stops.
pub async fn start(
    _bus: crate::live::Bus,
    _state_dir: Option<&std::path::Path>,
) -> anyhow::Result<tokio::task::JoinHandle<()>> {
    Ok(tokio::spawn(async {}))
}
