//! The thresholds that an administrator may set. Each question's file names those that are fixed.

use serde::{Deserialize, Deserializer};

use crate::base::setting::{checked, positive};
use crate::base::time::Span;

/// The `[thresholds]` section.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Thresholds {
    /// Refusals that last longer than this are a crash and no longer a restart.
    #[serde(deserialize_with = "positive")]
    pub restart_grace: Span,
    /// How long a server may answer nothing, while it is being asked, before it has crashed.
    /// Longer than most garbage collections.
    #[serde(deserialize_with = "positive")]
    pub crash_silence: Span,
    /// The least added wait that can be a shortage, however quick the application: about what a
    /// person notices.
    #[serde(deserialize_with = "positive")]
    pub min_queue_wait: Span,
    /// On top of `min_queue_wait`, the quickest requests must wait this many usual response times.
    #[serde(deserialize_with = "factor")]
    pub queue_wait_factor: f64,
    /// The share of new connections that must be turned away, beyond the usual share.
    #[serde(deserialize_with = "some_share")]
    pub turned_away_share: f64,
    /// The share of calls that must fail, beyond the usual share.
    #[serde(deserialize_with = "some_share")]
    pub error_share: f64,
    /// A lasting change with no queue behind it is the new normal after at most this long.
    #[serde(deserialize_with = "at_least_a_minute")]
    pub settle_time: Span,
    /// With this share of the traffic missing from the capture, there is no verdict.
    #[serde(deserialize_with = "some_share")]
    pub max_capture_loss: f64,
    /// A busy capture that delivers no packet at all for this long has lost its mirror.
    #[serde(deserialize_with = "positive")]
    pub capture_silence: Span,
    /// A server that is not in the configuration is forgotten after this long without a packet.
    #[serde(deserialize_with = "at_least_a_minute")]
    pub forget_after: Span,
}

impl Default for Thresholds {
    fn default() -> Self {
        Self {
            restart_grace: Span::seconds(30),
            crash_silence: Span::seconds(3),
            min_queue_wait: Span::millis(100),
            queue_wait_factor: 1.5,
            turned_away_share: 0.05,
            error_share: 0.05,
            settle_time: Span::seconds(30 * 60),
            max_capture_loss: 0.2,
            capture_silence: Span::seconds(120),
            forget_after: Span::seconds(24 * 3600),
        }
    }
}

fn factor<'de, D: Deserializer<'de>>(deserializer: D) -> Result<f64, D::Error> {
    checked(deserializer, |value| (1.0..=1000.0).contains(value), "a number from 1 to 1000")
}

fn some_share<'de, D: Deserializer<'de>>(deserializer: D) -> Result<f64, D::Error> {
    checked(
        deserializer,
        |&value| value > 0.0 && value <= 1.0,
        "a share above 0 and at most 1, such as 0.05 for 5%",
    )
}

fn at_least_a_minute<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Span, D::Error> {
    checked(deserializer, |&value| value >= Span::seconds(60), "at least \"1m\"")
}
