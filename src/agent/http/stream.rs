//! The WebSocket stream. Each client is sent the newest snapshot when it is ready for one, so
//! nothing queues up behind a slow one.

use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::extract::State;
use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::extract::ws::{Message, Utf8Bytes, WebSocket, WebSocketUpgrade};
use axum::http::HeaderMap;
use axum::response::Response;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::sync::broadcast::{self, error::RecvError};
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until, timeout};

use super::error::{ApiError, Parameters};
use super::routes::Agent;
use super::{Access, Context};
use crate::base::time::Time;
use crate::engine::{Incident, Snapshot};
use crate::schema::IncidentRecord;
use crate::schema::json::{IncidentJson, SnapshotEncoder, Updates, time_of};

/// A little over a second, so that it does not race the message of each whole second.
const HEARTBEAT: Duration = Duration::from_millis(1100);
/// The shortest time between snapshots, which only a fast replay reaches.
const BREATHER: Duration = Duration::from_millis(100);
const SEND_TIMEOUT: Duration = Duration::from_secs(10);
const INCIDENT_BACKLOG: usize = 1024;
/// Clients have nothing to say.
const LARGEST_MESSAGE: usize = 1024;

/// Incident messages for every client. `None` says that some were missed.
#[derive(Clone)]
pub struct IncidentRelay(broadcast::Sender<Option<Utf8Bytes>>);

/// Writes each incident's message once for all clients.
pub fn relay_incidents(context: &Arc<Context>) -> IncidentRelay {
    let relay = IncidentRelay(broadcast::Sender::new(INCIDENT_BACKLOG));
    let (mut incidents, mut deliveries) =
        (context.bus.incidents.subscribe(), context.bus.deliveries.subscribe());
    let (context, clients) = (context.clone(), relay.0.clone());
    tokio::spawn(async move {
        loop {
            let news = tokio::select! {
                biased;
                incident = incidents.recv() => incident.map(News::Revised),
                delivery = deliveries.recv() => delivery.map(|delivery| News::Alerted(delivery.incident)),
            };
            if clients.receiver_count() > 0 {
                let _ = clients.send(match news {
                    Ok(news) => news.message(&context).await,
                    Err(_) => None,
                });
            }
        }
    });
    relay
}

enum News {
    Revised(Arc<Incident>),
    Alerted(u64),
}

impl News {
    async fn message(self, context: &Context) -> Option<Utf8Bytes> {
        #[derive(Serialize)]
        #[serde(tag = "type", rename = "incident")]
        struct IncidentMessage {
            incident: IncidentJson,
        }
        let read = context.history.ask(move |history| match self {
            Self::Alerted(id) => history.incident(id),
            Self::Revised(incident) => Ok(Some(IncidentRecord {
                alerts: history.alerts(incident.id)?,
                impact: history.incident(incident.id)?.and_then(|stored| stored.impact),
                incident: Arc::unwrap_or_clone(incident),
                interrupted: false,
            })),
        });
        let incident = read.await.ok()??.into();
        serde_json::to_string(&IncidentMessage { incident }).ok().map(Utf8Bytes::from)
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct StreamQuery {
    #[serde(default)]
    view: View,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum View {
    #[default]
    Dashboard,
    Sensor,
}

pub async fn open(
    State(context): Agent,
    Extension(relay): Extension<IncidentRelay>,
    Parameters(query): Parameters<StreamQuery>,
    headers: HeaderMap,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Result<Response, ApiError> {
    let fix = "this route is a WebSocket: a proxy must pass on the Upgrade and Connection headers";
    let upgrade = upgrade.map_err(|_| ApiError::bad_input(fix))?;
    let upgrade = upgrade
        .read_buffer_size(LARGEST_MESSAGE)
        .max_message_size(LARGEST_MESSAGE)
        .max_frame_size(LARGEST_MESSAGE);
    let admitted_under = context.access.borrow().clone();
    let session = admitted_under.session(&headers, &context.sessions);
    Ok(upgrade.on_upgrade(move |socket| async move {
        let mut client = Client::new(socket, context, admitted_under, session);
        match query.view {
            View::Dashboard => client.follow_as_dashboard(relay.0.subscribe()).await,
            View::Sensor => client.follow_as_hub().await,
        };
        let _ = timeout(HEARTBEAT, client.send(Message::Close(None))).await;
    }))
}

/// Its methods give `None` when the connection is over.
struct Client {
    socket: WebSocket,
    context: Arc<Context>,
    admitted_under: Arc<Access>,
    session: Option<Time>,
    snapshots: watch::Receiver<Arc<Snapshot>>,
    next_look: Instant,
    heartbeat: Instant,
}

impl Client {
    fn new(
        socket: WebSocket,
        context: Arc<Context>,
        admitted_under: Arc<Access>,
        session: Option<Time>,
    ) -> Self {
        let (snapshots, now) = (context.bus.snapshot.subscribe(), Instant::now());
        Self { socket, context, admitted_under, session, snapshots, next_look: now, heartbeat: now }
    }

    async fn follow_as_dashboard(
        &mut self,
        mut incidents: broadcast::Receiver<Option<Utf8Bytes>>,
    ) -> Option<()> {
        let mut updates = Updates::default();
        loop {
            tokio::select! {
                biased;
                snapshot = self.next_snapshot() => {
                    let snapshot = snapshot?;
                    let status = self.context.status(&snapshot);
                    if let Some(update) = updates.next(&snapshot, status, Instant::now() >= self.heartbeat) {
                        self.send_view(serde_json::to_string(&update).ok()?).await?;
                    }
                }
                message = incidents.recv() => match message {
                    Ok(Some(text)) => self.send(Message::Text(text)).await?,
                    Ok(None) | Err(RecvError::Lagged(_)) => updates = Updates::default(),
                    Err(RecvError::Closed) => return None,
                },
            }
        }
    }

    async fn follow_as_hub(&mut self) -> Option<()> {
        let mut encoder = SnapshotEncoder::default();
        loop {
            let snapshot = self.next_snapshot().await?;
            if time_of(&snapshot).is_none() {
                self.heartbeat = Instant::now() + HEARTBEAT;
                continue;
            }
            let run = self.context.bus.pulse.borrow().run;
            self.send_view(encoder.encode(run, snapshot).ok()?).await?;
        }
    }

    /// Waits for a tick or the heartbeat. It loses nothing when it is cancelled.
    async fn next_snapshot(&mut self) -> Option<Arc<Snapshot>> {
        let next_look = self.next_look;
        loop {
            let tick = async {
                sleep_until(next_look).await;
                self.snapshots.changed().await
            };
            tokio::select! {
                _ = tick => break,
                () = sleep_until(self.heartbeat) => break,
                () = self.context.bus.stopped() => return None,
                message = self.socket.recv() => drop(message?.ok()?),
            }
        }
        // After a change of token or rules, or a log-out, a client must come through the checks again.
        let has_logged_out = self.session.is_some_and(|session| self.context.sessions.has_ended(session));
        if has_logged_out || *self.context.access.borrow() != self.admitted_under {
            return None;
        }
        self.next_look = Instant::now() + BREATHER;
        Some(self.snapshots.borrow_and_update().clone())
    }

    async fn send_view(&mut self, text: String) -> Option<()> {
        self.send(Message::text(text)).await?;
        self.heartbeat = Instant::now() + HEARTBEAT;
        Some(())
    }

    async fn send(&mut self, message: Message) -> Option<()> {
        timeout(SEND_TIMEOUT, self.socket.send(message)).await.ok()?.ok()
    }
}
