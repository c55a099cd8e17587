//! Webhooks.

use hyper_util::client::proxy::matcher::Matcher;
use reqwest::header::{CONTENT_TYPE, RETRY_AFTER};
use reqwest::{Client, Response, redirect};
use ring::hmac;
use serde_json::Value;
use url::Url;

use super::{Failure, without};
use crate::agent::alert::format::{Context, alertmanager, discord, json, pagerduty, slack, teams};
use crate::agent::alert::policy::{Message, Outcome};
use crate::agent::alert::settings::{Address, Format, Webhook};
use crate::agent::client;
use crate::agent::client::{is_local, root_cause};
use crate::base::setting::{Secret, SecretSource};
use crate::base::time::{Span, Time};

pub struct Poster {
    client: Client,
    url: Url,
    /// Even the host of a URL that is kept as a secret may be one.
    hides_host: bool,
    format: Format,
    token: Option<Secret>,
    signing_key: Option<Secret>,
    routing_key: Option<Secret>,
}

impl Poster {
    pub fn new(webhook: &Webhook) -> anyhow::Result<Self> {
        let read = |source: &Option<SecretSource>| source.as_ref().map(SecretSource::read).transpose();
        let url = webhook.read_url()?;
        let mut client = Client::builder()
            .user_agent(concat!("enma/", env!("CARGO_PKG_VERSION")))
            // A redirect would turn the POST into a GET, or carry the secrets elsewhere.
            .redirect(redirect::Policy::none())
            .tls_backend_preconfigured(client::client_config(webhook.ca_file.as_deref())?);
        if is_local(&url) {
            client = client.no_proxy();
        }
        Ok(Self {
            client: client.build()?,
            url,
            hides_host: matches!(webhook.url, Some(Address::Kept(_))),
            format: webhook.format,
            token: read(&webhook.token)?,
            signing_key: read(&webhook.signing_key)?,
            routing_key: read(&webhook.routing_key)?,
        })
    }

    pub async fn send(&self, message: &Message, context: &Context) -> Result<(), Failure> {
        let bodies = match (self.format, &self.routing_key) {
            (Format::Pagerduty, Some(routing_key)) => pagerduty::events(message, context, routing_key),
            (Format::Slack, _) => vec![slack::body(message, context)],
            (Format::Teams, _) => vec![teams::body(message, context)],
            (Format::Discord, _) => vec![discord::body(message, context)],
            (Format::Alertmanager, _) => vec![alertmanager::body(message, context)],
            _ => vec![json::body(message, context)],
        };
        for body in bodies {
            self.post(&body).await?;
        }
        Ok(())
    }

    async fn post(&self, body: &Value) -> Result<(), Failure> {
        let body = body.to_string();
        let mut request = self.client.post(self.url.clone()).header(CONTENT_TYPE, "application/json");
        if let Some(token) = &self.token {
            request = request.bearer_auth(token.expose());
        }
        if let Some(key) = &self.signing_key {
            let second = Time::now().timestamp().as_second();
            request = request
                .header("X-Enma-Timestamp", second)
                .header("X-Enma-Signature", sign(key, second, &body));
        }
        let response = request.body(body).send().await.map_err(|error| self.unreachable(error))?;
        // The answer's body is never read: it may be endless, and it may quote the secret URL.
        if response.status().is_success() { Ok(()) } else { Err(refusal(&response)) }
    }

    /// What to check, where the environment sends the request through a proxy. It holds no login.
    pub fn proxy_hint(&self) -> Option<String> {
        let target = self.url.origin().ascii_serialization().parse().ok().filter(|_| !is_local(&self.url))?;
        let proxy = Matcher::from_env().intercept(&target)?;
        let variable = format!("{}_PROXY", self.url.scheme().to_uppercase());
        let is_set =
            [variable.clone(), variable.to_lowercase()].iter().any(|name| std::env::var_os(name).is_some());
        Some(format!(
            "check the proxy {}, which {} names, or list the receiver in NO_PROXY",
            proxy.uri().authority()?,
            if is_set { &variable } else { "ALL_PROXY" }
        ))
    }

    fn unreachable(&self, error: reqwest::Error) -> Failure {
        if error.is_builder() {
            return Failure::new("the token cannot be sent in a header: keep it to one line of plain text");
        }
        let host = self.url.host_str().unwrap_or_default();
        let cause = root_cause(&error.without_url());
        let fix = client::hint(&cause).map(str::to_owned).or_else(|| self.proxy_hint());
        let fix = fix.as_deref().unwrap_or("check the URL, and that the receiver is up");
        Failure::new(&match self.url.port_or_known_default() {
            Some(port) if !self.hides_host => format!("cannot reach {host}:{port}: {cause}: {fix}"),
            _ => format!("cannot reach it: {}: {fix}", without(&[host.to_owned()], &cause)),
        })
    }
}

/// The time is signed too, so that a receiver can refuse a request that was recorded and sent again.
fn sign(key: &Secret, second: i64, body: &str) -> String {
    let key = hmac::Key::new(hmac::HMAC_SHA256, key.expose().as_bytes());
    let tag = hmac::sign(&key, format!("{second}.{body}").as_bytes());
    tag.as_ref().iter().fold("sha256=".to_owned(), |text, byte| format!("{text}{byte:02x}"))
}

fn refusal(response: &Response) -> Failure {
    let asked =
        response.headers().get(RETRY_AFTER).and_then(|value| retry_after(value.to_str().ok()?, Time::now()));
    // Each of these can be mended, and the alert is then still wanted. PagerDuty says 400 of a wrong key.
    let retry = Outcome::Failed(asked);
    let (fix, outcome) = match response.status().as_u16() {
        400 | 415 | 422 => ("it refuses the message; check `format` and any `routing_key`", retry),
        413 => ("the message is too large for it, so the next will hold fewer alerts", Outcome::TooLarge),
        300..400 => ("redirects are not followed; give the final URL", retry),
        401 | 403 => ("check the token or the secret in the URL", retry),
        407 => ("the proxy in HTTP_PROXY wants a login", retry),
        429 => ("it asks for fewer requests", retry),
        400..500 => ("check the URL", retry),
        _ => ("the receiver has a fault of its own", retry),
    };
    Failure { text: format!("it answered {}: {fix}", response.status()), outcome }
}

/// Seconds, or an HTTP date.
fn retry_after(value: &str, now: Time) -> Option<Span> {
    if let Ok(seconds) = value.trim().parse::<u64>() {
        return Some(Span::from_seconds(seconds as f64));
    }
    let date = jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(value.trim()).ok()?;
    Some(Time::from_seconds(date.as_second() as f64).since(now))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_read_in_both_forms() {
        let now = Time::from_seconds(1_445_412_400.0);
        assert_eq!(retry_after("120", now), Some(Span::seconds(120)));
        assert_eq!(retry_after("Wed, 21 Oct 2015 07:28:00 GMT", now), Some(Span::seconds(80)));
        assert_eq!(retry_after("soon", now), None);
    }
}
