//! A message in each receiver's format.

pub mod alertmanager;
pub mod discord;
pub mod json;
pub mod pagerduty;
pub mod slack;
pub mod teams;
pub mod wording;

use lettre::transport::smtp::extension::ClientId;
use url::Url;

use super::policy::Alert;
use crate::agent::alert::Settings;
use crate::base::time::Time;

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
    pub fn new(settings: &Settings) -> Self {
        // The name by which mail servers are greeted is the host's.
        let source = settings.source.clone().unwrap_or_else(|| ClientId::default().to_string());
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
    crate::base::text::printable(text.as_bytes(), limit)
}
