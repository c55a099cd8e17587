//! Who may ask what. `docs/running/access.md` gives the rules.

use std::sync::Arc;

use anyhow::ensure;
use axum::extract::{Request, State};
use axum::http::header::{self, HeaderMap, HeaderName, HeaderValue};
use axum::http::{Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use schemars::JsonSchema;
use serde::Deserialize;
use url::{Host, Origin, Url};

use super::error::{ApiError, Body};
use super::token::{SESSION_SECONDS, Token};
use super::{Context, Sessions, Settings};
use crate::base::text::printable;
use crate::base::time::Time;

pub const SESSION_ROUTE: &str = "/api/v1/session";

const SAFETY_HEADERS: [(&str, &str); 6] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; font-src 'self'; \
         connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "same-origin"),
    ("cross-origin-opener-policy", "same-origin"),
    ("cross-origin-resource-policy", "same-origin"),
    ("cache-control", "no-store"),
];

#[derive(PartialEq)]
pub struct Access {
    token: Option<Token>,
    names: Vec<Host>,
    public_origin: Option<Origin>,
    read_only: bool,
}

impl Access {
    /// Reads the token, and refuses to face a network without one.
    pub fn new(settings: &Settings) -> anyhow::Result<Self> {
        let token = settings.token.as_ref().map(|source| Token::new(&source.read()?)).transpose()?;
        ensure!(
            token.is_some() || settings.no_token || settings.listen.ip().to_canonical().is_loopback(),
            "anyone who can reach {} could read the traffic's figures and drain servers: \
             give a token with --token-file or ENMA_TOKEN, or accept that with --no-token",
            settings.listen
        );
        let public = settings.url.as_ref().map(|url| &url.0);
        let names = settings.hosts.iter().map(String::as_str).chain(public.and_then(Url::host_str));
        Ok(Self {
            token,
            names: names.filter_map(|name| Host::parse(name).ok()).collect(),
            public_origin: public.map(Url::origin),
            read_only: settings.read_only,
        })
    }

    pub fn has_token(&self) -> bool {
        self.token.is_some()
    }

    pub fn is_read_only(&self) -> bool {
        self.read_only
    }

    /// A reload may come of a file that was emptied or half written, so it cannot let more people in.
    pub fn check_successor(&self, next: &Self) -> anyhow::Result<()> {
        ensure!(
            next.has_token() || !self.has_token(),
            "the new one has no token: restart enma if that is meant"
        );
        ensure!(
            next.read_only || !self.read_only,
            "the new one is not read-only: restart enma if that is meant"
        );
        Ok(())
    }

    fn check(
        &self,
        method: &Method,
        path: &str,
        headers: &HeaderMap,
        sessions: &Sessions,
    ) -> Result<(), ApiError> {
        let has_bearer =
            self.token.as_ref().zip(bearer(headers)).is_some_and(|(token, text)| token.matches(text));
        // A page on a rebound name cannot know the token, and /health tells it nothing.
        if !has_bearer && path != "/health" {
            self.check_host(headers)?;
        }
        self.check_origin(headers)?;
        let is_guarded = is_guarded(path);
        if is_guarded && !has_bearer && self.has_token() && self.session(headers, sessions).is_none() {
            let fix = "this needs the token: log in, or send it as `Authorization: Bearer TOKEN`";
            return Err(ApiError::new(StatusCode::UNAUTHORIZED, fix));
        }
        if is_guarded && self.read_only && !method.is_safe() {
            return Err(ApiError::new(StatusCode::FORBIDDEN, "this agent is read-only"));
        }
        Ok(())
    }

    /// Against DNS rebinding, which needs a name that a stranger controls.
    fn check_host(&self, headers: &HeaderMap) -> Result<(), ApiError> {
        let is_known = |host: Host<&str>| match host {
            Host::Domain(name) => name == "localhost" || self.names.contains(&host.to_owned()),
            Host::Ipv4(_) | Host::Ipv6(_) => true,
        };
        if requested_url("http", headers).is_some_and(|url| url.host().is_some_and(is_known)) {
            return Ok(());
        }
        let host = printable(text(headers, header::HOST).unwrap_or_default().as_bytes(), 100);
        let fix = format!(
            "enma does not answer to the name {host:?}: give its address with --url, \
             or add the name to `hosts` in [dashboard]"
        );
        Err(ApiError::new(StatusCode::FORBIDDEN, fix))
    }

    /// A browser names the calling page on every WebSocket and on every call that changes something.
    fn check_origin(&self, headers: &HeaderMap) -> Result<(), ApiError> {
        let Some(origin) = headers.get(header::ORIGIN) else { return Ok(()) };
        let is_own = |page: Url| {
            let direct = requested_url(page.scheme(), headers).map(|url| url.origin());
            [&direct, &self.public_origin].contains(&&Some(page.origin()))
        };
        if origin.to_str().ok().and_then(|origin| Url::parse(origin).ok()).is_some_and(is_own) {
            return Ok(());
        }
        let origin = printable(origin.as_bytes(), 100);
        let fix = format!(
            "a page at {origin} may not call enma; if that is its proxy, give the address with --url"
        );
        Err(ApiError::new(StatusCode::FORBIDDEN, fix))
    }

    /// The session of the request's cookie, while it lasts.
    pub(super) fn session(&self, headers: &HeaderMap, sessions: &Sessions) -> Option<Time> {
        let token = self.token.as_ref()?;
        let lines = headers.get_all(header::COOKIE).into_iter().filter_map(|line| line.to_str().ok());
        let cookies =
            lines.flat_map(|line| line.split(';')).filter_map(|cookie| cookie.trim().split_once('='));
        let name = cookie_name(headers);
        let own = cookies.filter(|cookie| cookie.0 == name);
        own.filter_map(|cookie| token.session(cookie.1, Time::now()))
            .find(|&session| !sessions.has_ended(session))
    }
}

/// Whether the route needs the token.
pub fn is_guarded(path: &str) -> bool {
    path == "/metrics" || (path.starts_with("/api/") && path != SESSION_ROUTE)
}

fn text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = text(headers, header::AUTHORIZATION)?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then_some(token)
}

fn requested_url(scheme: &str, headers: &HeaderMap) -> Option<Url> {
    Url::parse(&format!("{scheme}://{}/", text(headers, header::HOST)?)).ok()
}

/// Cookies ignore ports, so two agents on one host need a name each.
fn cookie_name(headers: &HeaderMap) -> String {
    let port = requested_url("http", headers).and_then(|url| url.port());
    port.map_or_else(|| "enma_session".to_owned(), |port| format!("enma_session_{port}"))
}

/// Checks every request, and gives every response its safety headers.
pub async fn guard(State(context): State<Arc<Context>>, request: Request, next: Next) -> Response {
    let verdict = context.access.borrow().check(
        request.method(),
        request.uri().path(),
        request.headers(),
        &context.sessions,
    );
    let mut response = match verdict {
        Ok(()) => next.run(request).await,
        Err(refusal) => refusal.into_response(),
    };
    for (name, value) in SAFETY_HEADERS {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}

#[derive(Deserialize, JsonSchema)]
pub struct LogIn {
    token: String,
}

pub async fn log_in(
    State(context): State<Arc<Context>>,
    headers: HeaderMap,
    Body(form): Body<LogIn>,
) -> Result<Response, ApiError> {
    let token = context.access.borrow().token.clone();
    match token {
        None => Ok(StatusCode::NO_CONTENT.into_response()),
        Some(token) if token.matches(&form.token) => {
            Ok(set_cookie(&headers, &token.cookie(context.sessions.begin().await), SESSION_SECONDS))
        }
        Some(_) => {
            tracing::warn!("a log-in to the dashboard failed: wrong token");
            Err(ApiError::new(StatusCode::UNAUTHORIZED, "that is not the token"))
        }
    }
}

pub async fn log_out(State(context): State<Arc<Context>>, headers: HeaderMap) -> Response {
    let session = context.access.borrow().session(&headers, &context.sessions);
    if let Some(session) = session {
        context.sessions.end(session).await;
    }
    set_cookie(&headers, "", 0)
}

/// With no `Path`, the browser keeps the cookie to `api/v1` under whatever prefix a proxy adds.
fn set_cookie(headers: &HeaderMap, value: &str, seconds: i64) -> Response {
    let is_https = text(headers, header::ORIGIN).is_some_and(|origin| origin.starts_with("https:"));
    let secure = if is_https { "; Secure" } else { "" };
    let cookie =
        format!("{}={value}; Max-Age={seconds}; HttpOnly; SameSite=Strict{secure}", cookie_name(headers));
    (StatusCode::NO_CONTENT, [(header::SET_COOKIE, cookie)]).into_response()
}
