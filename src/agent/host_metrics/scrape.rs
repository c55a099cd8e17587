//! One exporter over HTTP.

use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use reqwest::{Client, StatusCode, redirect};
use url::Url;

use super::counters::{COLLECTORS, Counters};
use super::{Address, Settings};
use crate::agent::client;
use crate::agent::client::root_cause;
use crate::base::setting::{Secret, SecretSource};

/// A machine in trouble answers slowly, and that is when its answer is wanted.
const PATIENCE: Duration = Duration::from_secs(5);
const LARGEST_ANSWER: usize = 8 << 20;

/// What all exporters are asked with.
#[derive(Clone)]
pub struct Access {
    client: Client,
    login: Option<(String, Option<Secret>)>,
}

impl Access {
    pub fn new(settings: &Settings) -> anyhow::Result<Self> {
        let password = settings.password.as_ref().map(SecretSource::read).transpose()?;
        let client = Client::builder()
            .user_agent(concat!("enma/", env!("CARGO_PKG_VERSION")))
            // Either could carry the password elsewhere.
            .redirect(redirect::Policy::none())
            .no_proxy()
            .timeout(PATIENCE)
            .tls_backend_preconfigured(client::client_config(settings.ca_file.as_deref())?);
        Ok(Self { client: client.build()?, login: settings.username.clone().map(|name| (name, password)) })
    }
}

/// Reads the password and the authorities, and asks nobody.
pub fn check(settings: &Settings) -> anyhow::Result<()> {
    if *settings != Settings::default() {
        Access::new(settings).context("cannot use [exporters]")?;
    }
    Ok(())
}

pub struct Scraper {
    access: Access,
    url: Url,
    /// Until the exporter refuses that, which it does if one of the collectors is turned off.
    names_collectors: bool,
}

impl Scraper {
    pub fn new(access: Access, address: &Address) -> Self {
        Self { access, url: address.url().clone(), names_collectors: address.url().query().is_none() }
    }

    pub async fn read(&mut self) -> anyhow::Result<Counters> {
        let mut response = self.ask().await?;
        if response.status() == StatusCode::BAD_REQUEST && std::mem::take(&mut self.names_collectors) {
            response = self.ask().await?;
        }
        match response.status() {
            StatusCode::OK => {}
            status @ (StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) => {
                bail!("it answered {status}: check `username` and `password` in [exporters]")
            }
            status => bail!("it answered {status}: check its port and path, and whether it needs https://"),
        }
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(unreachable)? {
            body.extend_from_slice(&chunk);
            ensure!(
                body.len() <= LARGEST_ANSWER,
                "its answer is over 8 MiB: check that it is a node_exporter"
            );
        }
        Counters::parse(&String::from_utf8_lossy(&body)).context(
            "its answer has no figures for CPU or memory: check that this is a node_exporter's /metrics",
        )
    }

    async fn ask(&self) -> anyhow::Result<reqwest::Response> {
        let mut url = self.url.clone();
        if self.names_collectors {
            url.query_pairs_mut().extend_pairs(COLLECTORS.map(|name| ("collect[]", name)));
        }
        let mut request = self.access.client.get(url);
        if let Some((name, password)) = &self.access.login {
            request = request.basic_auth(name, password.as_ref().map(Secret::expose));
        }
        request.send().await.map_err(unreachable)
    }
}

fn unreachable(error: reqwest::Error) -> anyhow::Error {
    let cause = root_cause(&error.without_url());
    let fix = client::hint(&cause).unwrap_or("check the address, and that node_exporter is running");
    anyhow!("cannot read it: {cause}: {fix}")
}
