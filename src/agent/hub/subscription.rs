//! The subscription to one sensor's stream. It keeps only the newest snapshot, and reconnects for good.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use futures_util::StreamExt;
use tokio::sync::watch;
use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::{Instant, sleep, timeout};
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::handshake::client::Request;
use tokio_tungstenite::tungstenite::http::{HeaderValue, header};
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{Error, Message};
use tokio_tungstenite::{Connector, connect_async_tls_with_config};

use super::settings::Sensor;
use crate::agent::client;
use crate::base::text::printable;
use crate::engine::Snapshot;
use crate::schema::json::SnapshotDecoder;

/// For the handshake and for each message: a sensor sends at least one a second.
const PATIENCE: Duration = Duration::from_secs(10);
const FIRST_RETRY: Duration = Duration::from_millis(250);
const SLOWEST_RETRY: Duration = Duration::from_secs(4);
/// Room for some ten thousand servers with their rankings.
const LARGEST_MESSAGE: usize = 64 << 20;
const LONGEST_ERROR: usize = 300;

#[derive(Clone, Default)]
pub struct Reception {
    /// The newest, which may be from an earlier connection.
    pub snapshot: Option<Arc<Snapshot>>,
    /// Why the last connection failed, until a snapshot comes again.
    pub error: Option<String>,
    pub snapshots: u64,
    pub failures: u64,
}

/// Dropping it ends the subscription.
pub struct Subscription {
    pub sensor: Sensor,
    reception: watch::Receiver<Reception>,
    task: JoinHandle<()>,
}

impl Subscription {
    pub fn start(sensor: Sensor) -> Self {
        let (sender, reception) = watch::channel(Reception::default());
        Self { task: tokio::spawn(follow(sensor.clone(), sender)), sensor, reception }
    }

    pub fn reception(&self) -> Reception {
        self.reception.borrow().clone()
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// Reads the token and the authorities, anew for each connection so that both can be rotated.
pub fn prepare(sensor: &Sensor) -> anyhow::Result<(Request, Connector)> {
    let mut request = sensor.stream().into_client_request()?;
    if let Some(source) = &sensor.token {
        let mut value = HeaderValue::from_str(&format!("Bearer {}", source.read()?.expose()))
            .context("the token cannot be sent in a header: keep it to one line of plain text")?;
        value.set_sensitive(true);
        request.headers_mut().insert(header::AUTHORIZATION, value);
    }
    let connector = match sensor.url.scheme() {
        "wss" => Connector::Rustls(client::client_config(sensor.ca_file.as_deref())?.into()),
        _ => Connector::Plain,
    };
    Ok((request, connector))
}

async fn follow(sensor: Sensor, reception: watch::Sender<Reception>) {
    let mut pause = FIRST_RETRY;
    loop {
        let started = Instant::now();
        let Err(error) = receive(&sensor, &reception).await;
        reception.send_modify(|reception| {
            reception.error = Some(printable(format!("{error:#}").as_bytes(), LONGEST_ERROR));
            reception.failures += 1;
        });
        pause = if started.elapsed() > SLOWEST_RETRY { FIRST_RETRY } else { (pause * 2).min(SLOWEST_RETRY) };
        sleep(pause).await;
    }
}

async fn receive(sensor: &Sensor, reception: &watch::Sender<Reception>) -> anyhow::Result<Infallible> {
    let silent =
        |_| anyhow!("no answer for {} s: check the sensor's host and the network", PATIENCE.as_secs());
    let own = sensor.clone();
    let (request, connector) = spawn_blocking(move || prepare(&own)).await??;
    let limits = WebSocketConfig::default()
        .max_message_size(Some(LARGEST_MESSAGE))
        .max_frame_size(Some(LARGEST_MESSAGE));
    let connecting = connect_async_tls_with_config(request, Some(limits), true, Some(connector));
    let (mut stream, _) = timeout(PATIENCE, connecting).await.map_err(silent)?.map_err(explain)?;
    let mut decoder = SnapshotDecoder::default();
    loop {
        let text = match timeout(PATIENCE, stream.next()).await.map_err(silent)? {
            Some(Ok(Message::Text(text))) => text,
            Some(Ok(Message::Close(_))) | None => bail!("it closed the connection: check that it is running"),
            Some(Ok(_)) => continue,
            Some(Err(error)) => bail!("the connection broke ({error}): check that it is running"),
        };
        // A large sensor's message takes long enough to hold up the API and the alerts.
        let decoded;
        (decoded, decoder) = spawn_blocking(move || (decoder.decode(&text), decoder)).await?;
        let decoded = decoded.context("cannot read its stream; run the same version on both")?;
        if let Some(snapshot) = decoded {
            reception.send_modify(|reception| {
                (reception.snapshot, reception.error) = (Some(snapshot.into()), None);
                reception.snapshots += 1;
            });
        }
    }
}

fn explain(error: Error) -> anyhow::Error {
    let cause = match error {
        Error::Http(response) => {
            let fix = match response.status().as_u16() {
                401 => "give the hub the sensor's token",
                403 => {
                    "the sensor does not go by this host name; add it to `hosts` in its [dashboard] section"
                }
                400 | 426 => "check http against https, and that a proxy passes the Upgrade header on",
                500.. => "check that the sensor is running",
                _ => "check that the address is that of the sensor's dashboard",
            };
            return anyhow!("it answered {}: {fix}", response.status());
        }
        Error::Io(error) => error.to_string(),
        other => other.to_string(),
    };
    anyhow!(
        "cannot connect: {cause}: {}",
        client::hint(&cause).unwrap_or("check that it is running and can be reached")
    )
}
