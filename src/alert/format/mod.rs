//! A message in each receiver's format.

pub mod alertmanager;
pub mod json;
pub mod pagerduty;
pub mod slack;
pub mod wording;

use url::Url;

use super::policy::Alert;
use crate::config::Config;
use crate::time::Time;

/// What a message says about its sender.
#[derive(Clone, Debug)]
pub struct Context {
    pub source: String,
    /// `None` where no dashboard is running.
    pub dashboard: Option<Url>,
    /// Whether the weights reach a balancer.
    pub steers: bool,
}

impl Context {
    /// With no dashboard and no balancer.
    pub fn new(config: &Config) -> Self {
        let host = || Some(std::fs::read_to_string("/proc/sys/kernel/hostname").ok()?.trim().to_owned());
        let source = config.alerts.source.clone().or_else(host).unwrap_or_else(|| "enma".into());
        Self { source, dashboard: None, steers: false }
    }

    /// The alert's incident on the dashboard, or with `None` the list of incidents.
    pub fn link(&self, alert: Option<&Alert>) -> Option<String> {
        let mut url = self.dashboard.clone()?;
        let page =
            alert.map_or_else(|| "/incidents".into(), |alert| format!("/incidents/{}", alert.incident));
        url.set_fragment(Some(&page));
        Some(url.into())
    }
}

fn rfc3339(time: Time) -> String {
    time.timestamp().to_string()
}

/// One line of at most `limit` characters.
fn line(text: &str, limit: usize) -> String {
    crate::text::printable(text.as_bytes(), limit)
}
