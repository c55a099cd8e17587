//! Flags that name an alert receiver.

use std::convert::Infallible;

use super::config::Config;
use crate::agent::alert::{Format, Webhook};
use crate::base::setting::Secret;

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Alerts")]
pub struct AlertingArgs {
    /// Post alerts to this URL. Keep a secret URL in the environment, where `ps` does not show it
    #[arg(long, value_name = "URL", env = "ENMA_WEBHOOK", hide_env_values = true, value_parser = unchecked)]
    webhook: Option<Secret>,

    /// The webhook's format [default: the one that its URL gives away, else json]
    #[arg(long, value_name = "FORMAT", requires = "webhook")]
    webhook_format: Option<FlagFormat>,
}

/// PagerDuty needs a routing key, which only the configuration file can name.
#[derive(Clone, Copy, clap::ValueEnum)]
enum FlagFormat {
    Json,
    Slack,
    Teams,
    Discord,
    Alertmanager,
}

impl AlertingArgs {
    /// The flag's webhook comes beside those of the file, also after a reload.
    pub fn apply(&self, config: &mut Config) {
        let format = self.webhook_format.map(|format| match format {
            FlagFormat::Json => Format::Json,
            FlagFormat::Slack => Format::Slack,
            FlagFormat::Teams => Format::Teams,
            FlagFormat::Discord => Format::Discord,
            FlagFormat::Alertmanager => Format::Alertmanager,
        });
        let url = self.webhook.as_ref().filter(|url| !url.expose().is_empty());
        config.alerts.webhooks.extend(url.map(|url| Webhook::from_flag(url, format)));
    }
}

/// clap would quote a value that it refuses, so the URL is checked when the receivers are.
fn unchecked(text: &str) -> Result<Secret, Infallible> {
    Ok(Secret::new(text.trim().to_owned()))
}
