//! The table of routes, and those that only read.

use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, State};
use axum::http::{Method, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json, Router, middleware};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;

use super::error::{Answer, ApiError, Named, Parameters};
use super::names::Server;
use super::openapi::Api;
use super::{Context, access, orders, packets, past, silences, stream};
use crate::agent::history::History;
use crate::agent::prometheus;
use crate::base::endpoint::Endpoint;
use crate::base::time::Time;
use crate::engine::Snapshot;
use crate::schema::json::{
    IncidentJson, IncidentsJson, MapJson, OverviewJson, RangeQuery, SeriesJson, ServerJson, ServersJson,
    ServicesJson, StatusJson, time_of,
};
use crate::schema::{IncidentFilter, assets};

const LARGEST_BODY: usize = 16 << 10;
const USUAL_INCIDENTS: usize = 100;
const MOST_INCIDENTS: usize = 1000;

pub type Agent = State<Arc<Context>>;

pub fn router(context: Arc<Context>) -> Router {
    Api::new()
        .get("/api/v1/status", "The mode, the capture's health, pools, orders and peers", status)
        .get("/api/v1/servers", "Every server now", servers)
        .get("/api/v1/servers/{server}", "One server, with its rankings", server)
        .delete("/api/v1/servers/{server}", "Forget a server, and close its alerts", orders::forget)
        .get("/api/v1/servers/{server}/series", "One server's charts and states", series)
        .put("/api/v1/servers/{server}/override", "Pin or drain a server", orders::set_override)
        .delete("/api/v1/servers/{server}/override", "End a pin or a drain", orders::clear_override)
        .get("/api/v1/servers/{server}/rankings", "One server's rankings over a range", past::rankings)
        .get("/api/v1/servers/{server}/comparison", "One server's figures in two ranges", past::comparison)
        .get("/api/v1/services", "Every database, cache and other service now", services)
        .get("/api/v1/map", "Who calls whom", map)
        .get("/api/v1/markers", "The notes and other marks in a range", past::markers)
        .post("/api/v1/notes", "Put a note on the charts", past::add_note)
        .get("/api/v1/overview", "Every server's sparklines and states", overview)
        .get("/api/v1/incidents", "Incidents, the newest first", incidents)
        .get("/api/v1/incidents/{id}", "One incident", incident)
        .get("/api/v1/incidents/{id}/packets", "The packets around it, as pcapng", packets::download)
        .get("/api/v1/silences", "The silences that have not ended", silences::list)
        .post("/api/v1/silences", "Set a silence", silences::set)
        .put("/api/v1/silences/{id}", "Give a silence a new end", silences::extend)
        .delete("/api/v1/silences/{id}", "Lift a silence", silences::lift)
        .post("/api/v1/receivers/{name}/test", "Send a test alert", silences::test_receiver)
        .post("/api/v1/replay", "Pause, speed up or seek in a replay", orders::control_replay)
        .get("/api/v1/stream", "A WebSocket of updates and incidents", stream::open)
        .post(access::SESSION_ROUTE, "Trade the token for a cookie", access::log_in)
        .delete(access::SESSION_ROUTE, "End the cookie's session", access::log_out)
        .get("/health", "Whether the agent ticks and can see", health)
        .get("/metrics", "Metrics for Prometheus", render_metrics)
        .finish()
        .method_not_allowed_fallback(wrong_method)
        .fallback(asset)
        .layer(Extension(stream::relay_incidents(&context)))
        .layer(DefaultBodyLimit::max(LARGEST_BODY))
        .layer(middleware::from_fn_with_state(context.clone(), access::guard))
        .with_state(context)
}

impl Context {
    pub(super) fn snapshot(&self) -> Arc<Snapshot> {
        self.bus.snapshot.borrow().clone()
    }

    /// The present on the capture's clock.
    pub(super) fn now(&self) -> Time {
        time_of(&self.snapshot()).unwrap_or_else(Time::now)
    }

    pub(super) async fn read<T: Send + 'static>(
        &self,
        query: impl FnOnce(&mut History) -> anyhow::Result<T> + Send + 'static,
    ) -> Result<T, ApiError> {
        self.history.ask(query).await.map_err(ApiError::busy)
    }
}

async fn status(State(context): Agent) -> Json<StatusJson> {
    Json(context.status(&context.snapshot()))
}

async fn servers(State(context): Agent) -> Json<ServersJson> {
    Json(ServersJson::of(&context.snapshot()))
}

async fn services(State(context): Agent) -> Json<ServicesJson> {
    Json(ServicesJson::of(&context.snapshot()))
}

async fn map(State(context): Agent) -> Json<MapJson> {
    Json(MapJson::of(&context.snapshot()))
}

async fn server(State(context): Agent, Server(server): Server) -> Answer<ServerJson> {
    let snapshot = context.snapshot();
    Ok(Json(ServerJson::with_rankings(snapshot.server_or_service(server).ok_or_else(|| unseen(server))?)))
}

fn unseen(server: Endpoint) -> ApiError {
    ApiError::not_found(format!("{server} has not been seen: api/v1/servers lists the servers that have"))
}

async fn series(
    State(context): Agent,
    Server(server): Server,
    Parameters(query): Parameters<RangeQuery>,
) -> Answer<SeriesJson> {
    let range = query.for_series(context.now()).map_err(ApiError::bad_input)?;
    context.read(move |history| SeriesJson::read(history, server, range)).await.map(Json)
}

async fn overview(State(context): Agent, Parameters(query): Parameters<RangeQuery>) -> Answer<OverviewJson> {
    let range = query.for_overview(context.now()).map_err(ApiError::bad_input)?;
    context.read(move |history| OverviewJson::read(history, range)).await.map(Json)
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct IncidentQuery {
    from: Option<f64>,
    to: Option<f64>,
    /// A name or an address.
    server: Option<String>,
    route: Option<String>,
    open: Option<bool>,
    limit: Option<usize>,
    before: Option<u64>,
}

async fn incidents(
    State(context): Agent,
    Parameters(query): Parameters<IncidentQuery>,
) -> Answer<IncidentsJson> {
    let range = RangeQuery { from: query.from, to: query.to, points: None }.for_series(context.now());
    let range = range.map_err(ApiError::bad_input);
    let range = if query.from.or(query.to).is_some() { Some(range?) } else { None };
    let filter = IncidentFilter {
        from: query.from.and(range).map(|range| range.from),
        to: query.to.and(range).map(|range| range.to),
        server: query.server.map(|text| context.resolve(&text)).transpose()?,
        only_open: query.open.unwrap_or(false),
        before: query.before,
        limit: query.limit.unwrap_or(USUAL_INCIDENTS).min(MOST_INCIDENTS),
        ..IncidentFilter::default()
    };
    let route = query.route;
    context
        .read(move |history| {
            IncidentsJson::read(history, IncidentFilter { route: route.as_deref(), ..filter })
        })
        .await
        .map(Json)
}

async fn incident(State(context): Agent, Named(id): Named<u64>) -> Answer<IncidentJson> {
    let found = context.read(move |history| history.incident(id)).await?;
    let gone = || ApiError::not_found(format!("there is no incident {id}, or history no longer holds it"));
    let mut incident = IncidentJson::from(found.ok_or_else(gone)?);
    incident.packet_bytes = context.packets_of(id).await.map(|(_, length)| length);
    Ok(Json(incident))
}

#[derive(Serialize, JsonSchema)]
struct Health {
    #[schemars(extend("enum" = ["ok", "stale", "blind"]))]
    status: &'static str,
}

async fn health(State(context): Agent) -> (StatusCode, Json<Health>) {
    let (code, status) = if context.is_stale() {
        (StatusCode::SERVICE_UNAVAILABLE, "stale")
    } else if context.snapshot().capture.fault.is_some() {
        (StatusCode::SERVICE_UNAVAILABLE, "blind")
    } else {
        (StatusCode::OK, "ok")
    };
    (code, Json(Health { status }))
}

async fn render_metrics(State(context): Agent) -> Response {
    // A thousand servers take a while to write out. Scrapes take turns, beside the threads that serve.
    static TURN: Semaphore = Semaphore::const_new(1);
    let turn = TURN.acquire().await;
    let text = tokio::task::spawn_blocking(move || (prometheus::render(&context.bus), turn).0).await;
    text.map(|text| ([(header::CONTENT_TYPE, prometheus::CONTENT_TYPE)], text))
        .map_err(ApiError::busy)
        .into_response()
}

async fn wrong_method(method: Method) -> ApiError {
    ApiError::new(StatusCode::METHOD_NOT_ALLOWED, format!("this route does not take {method}"))
}

async fn asset(method: Method, uri: Uri) -> Response {
    let path = if uri.path() == "/" { "index.html" } else { uri.path().trim_start_matches('/') };
    match assets::find(path) {
        Some(asset) if method.is_safe() => {
            ([(header::CONTENT_TYPE, asset.content_type)], asset.body).into_response()
        }
        Some(_) => wrong_method(method).await.into_response(),
        None => ApiError::not_found("there is no such route; a proxy must strip its own path prefix")
            .into_response(),
    }
}
