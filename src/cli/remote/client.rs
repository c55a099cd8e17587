//! Calls to a running agent's API.

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use reqwest::{Method, StatusCode, redirect};
use serde_json::Value;
use url::Url;

use crate::agent::client::{self, root_cause};
use crate::agent::http::PublicUrl;
use crate::base::setting::{Secret, SecretSource};
use crate::base::text::printable;
use crate::cli::agent::TOKEN_VARIABLE;

/// Longer than the agent lets a query of its history take.
const TIMEOUT: Duration = Duration::from_secs(25);

#[derive(clap::Args)]
#[command(next_help_heading = "Agent")]
pub struct Connection {
    /// The dashboard's address
    #[arg(long, env = "ENMA_URL", default_value = "http://127.0.0.1:7670/")]
    url: PublicUrl,

    /// The file that holds its token; the variable ENMA_TOKEN also gives one
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,

    /// The authority that signed its certificate, in PEM form [default: the system's]
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,

    /// Print the answer as one line of JSON
    #[arg(long)]
    pub json: bool,
}

pub struct Client {
    http: reqwest::Client,
    runtime: tokio::runtime::Runtime,
    base: Url,
    token: Option<Secret>,
    prints_json: bool,
}

impl Client {
    pub fn new(connection: &Connection) -> anyhow::Result<Self> {
        let base = connection.url.0.clone();
        let in_environment =
            std::env::var_os(TOKEN_VARIABLE).map(|_| SecretSource::Env(TOKEN_VARIABLE.into()));
        let token = connection.token_file.clone().map(SecretSource::File).or(in_environment);
        let mut http = reqwest::Client::builder()
            .timeout(TIMEOUT)
            // A redirect would turn an order into a GET, which then seems to succeed.
            .redirect(redirect::Policy::none())
            .tls_backend_preconfigured(client::client_config(connection.ca_file.as_deref())?);
        if client::is_local(&base) {
            http = http.no_proxy();
        }
        Ok(Self {
            http: http.build()?,
            runtime: tokio::runtime::Builder::new_current_thread().enable_all().build()?,
            base,
            token: token.as_ref().map(SecretSource::read).transpose()?,
            prints_json: connection.json,
        })
    }

    pub fn get(&self, path: &[&str], query: &[(&str, &str)]) -> anyhow::Result<Value> {
        let mut url = self.url(path)?;
        url.query_pairs_mut().extend_pairs(query);
        self.runtime.block_on(self.exchange(Method::GET, url, None))
    }

    /// `path` is under `api/v1`. An empty answer is `null`.
    pub fn call(&self, method: Method, path: &[&str], body: Option<Value>) -> anyhow::Result<Value> {
        self.runtime.block_on(self.exchange(method, self.url(path)?, body))
    }

    pub fn render(&self, answer: &Value, words: impl FnOnce(&Value) -> String) -> String {
        if self.prints_json { format!("{answer}\n") } else { words(answer) }
    }

    pub fn print(&self, answer: &Value, words: impl FnOnce(&Value) -> String) -> anyhow::Result<()> {
        Ok(std::io::stdout().write_all(self.render(answer, words).as_bytes())?)
    }

    fn url(&self, path: &[&str]) -> anyhow::Result<Url> {
        // These would name another route.
        ensure!(!path.iter().any(|part| matches!(*part, "" | "." | "..")), "give a server's name or address");
        let mut url = self.base.clone();
        url.path_segments_mut()
            .map_err(|()| anyhow!("--url has no path"))?
            .pop_if_empty()
            .extend(["api", "v1"])
            .extend(path);
        Ok(url)
    }

    async fn exchange(&self, method: Method, url: Url, body: Option<Value>) -> anyhow::Result<Value> {
        let mut request = self.http.request(method, url);
        if let Some(token) = &self.token {
            request = request.bearer_auth(token.expose());
        }
        if let Some(body) = body {
            request = request.json(&body);
        }
        let base = &self.base;
        let unreachable = |error: reqwest::Error| {
            let cause = root_cause(&error);
            let fix = client::hint(&cause).map(|hint| hint.replace("`ca_file`", "--ca-file"));
            let fix = fix
                .as_deref()
                .unwrap_or("check that `enma watch` or `enma hub` runs, or give its address with --url");
            anyhow!("cannot reach the agent at {base}: {cause}: {fix}")
        };
        let response = request.send().await.map_err(unreachable)?;
        let status = response.status();
        let bytes = response.bytes().await.map_err(unreachable)?;
        match status {
            StatusCode::NO_CONTENT => return Ok(Value::Null),
            StatusCode::UNAUTHORIZED if self.token.is_some() => {
                bail!("the agent at {base} has another token")
            }
            StatusCode::UNAUTHORIZED => {
                bail!("the agent at {base} asks for its token: give --token-file or ENMA_TOKEN")
            }
            _ => {}
        }
        let answer = serde_json::from_slice::<Value>(&bytes).ok().filter(Value::is_object);
        let answer =
            answer.with_context(|| format!("{base} answered {status}, and not as enma does: check --url"))?;
        let error = answer["error"].as_str().unwrap_or("the agent refused, and gave no reason");
        ensure!(status.is_success(), "{}", printable(error.as_bytes(), 600));
        Ok(answer)
    }
}
