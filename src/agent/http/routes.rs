//! The table of routes, and those that only read.

use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, State};
use axum::http::{Method, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post, put};
use axum::{Extension, Json, Router, middleware};
use serde::{Deserialize, Serialize};

use super::error::{ApiError, Named, Parameters};
use super::{Context, access, orders, past, stream};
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
    Router::new()
        .route("/api/v1/status", get(status))
        .route("/api/v1/servers", get(servers))
        .route("/api/v1/servers/{server}", get(server))
        .route("/api/v1/servers/{server}/series", get(series))
        .route("/api/v1/servers/{server}/override", put(orders::set_override).delete(orders::clear_override))
        .route("/api/v1/servers/{server}/rankings", get(past::rankings))
        .route("/api/v1/servers/{server}/comparison", get(past::comparison))
        .route("/api/v1/services", get(services))
        .route("/api/v1/map", get(map))
        .route("/api/v1/markers", get(past::markers))
        .route("/api/v1/notes", post(past::add_note))
        .route("/api/v1/overview", get(overview))
        .route("/api/v1/incidents", get(incidents))
        .route("/api/v1/incidents/{id}", get(incident))
        .route("/api/v1/replay", post(orders::control_replay))
        .route("/api/v1/stream", get(stream::open).layer(Extension(stream::relay_incidents(&context))))
        .route(access::SESSION_ROUTE, post(access::log_in).delete(access::log_out))
        .route("/health", get(health))
        .route("/metrics", get(render_metrics))
        .method_not_allowed_fallback(wrong_method)
        .fallback(asset)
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

type Answer<T> = Result<Json<T>, ApiError>;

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

async fn server(State(context): Agent, Named(server): Named<Endpoint>) -> Answer<ServerJson> {
    let snapshot = context.snapshot();
    Ok(Json(ServerJson::with_rankings(snapshot.server_or_service(server).ok_or_else(|| unseen(server))?)))
}

pub fn unseen(server: Endpoint) -> ApiError {
    ApiError::not_found(format!("{server} has not been seen: api/v1/servers lists the servers that have"))
}

async fn series(
    State(context): Agent,
    Named(server): Named<Endpoint>,
    Parameters(query): Parameters<RangeQuery>,
) -> Answer<SeriesJson> {
    let range = query.for_series(context.now()).map_err(ApiError::bad_input)?;
    context.read(move |history| SeriesJson::read(history, server, range)).await.map(Json)
}

async fn overview(State(context): Agent, Parameters(query): Parameters<RangeQuery>) -> Answer<OverviewJson> {
    let range = query.for_overview(context.now()).map_err(ApiError::bad_input)?;
    context.read(move |history| OverviewJson::read(history, range)).await.map(Json)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct IncidentQuery {
    from: Option<f64>,
    to: Option<f64>,
    server: Option<Endpoint>,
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
        server: query.server,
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
    Ok(Json(found.ok_or_else(gone)?.into()))
}

async fn health(State(context): Agent) -> impl IntoResponse {
    #[derive(Serialize)]
    struct Health {
        status: &'static str,
    }
    let (code, status) = if context.is_stale() {
        (StatusCode::SERVICE_UNAVAILABLE, "stale")
    } else if context.snapshot().capture.fault.is_some() {
        (StatusCode::SERVICE_UNAVAILABLE, "blind")
    } else {
        (StatusCode::OK, "ok")
    };
    (code, Json(Health { status }))
}

async fn render_metrics(State(context): Agent) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, prometheus::CONTENT_TYPE)], prometheus::render(&context.bus))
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
