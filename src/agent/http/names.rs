//! Servers as people name them: by address, by configured name, or by an IP address that only one has.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;

use super::Context;
use super::error::{ApiError, Named};
use crate::base::endpoint::Endpoint;
use crate::base::text::printable;
use crate::engine;

/// The server in the path.
pub struct Server(pub Endpoint);

impl FromRequestParts<Arc<Context>> for Server {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, context: &Arc<Context>) -> Result<Self, ApiError> {
        let Named(text) = Named::<String>::from_request_parts(parts, context).await?;
        context.resolve(&text).map(Self)
    }
}

impl Context {
    pub(super) fn resolve(&self, text: &str) -> Result<Endpoint, ApiError> {
        if let Ok(server) = text.parse() {
            return Ok(server);
        }
        let (snapshot, settings) = (self.snapshot(), self.engine.borrow().clone());
        let seen = snapshot.servers_and_services().map(|status| (status.server, status.name.as_deref()));
        let known = seen.chain(settings.servers.iter().map(|named| (named.address, named.name.as_deref())));
        let ip = text.parse::<IpAddr>().ok();
        let matching = known.filter(|&(server, name)| name == Some(text) || Some(server.ip()) == ip);
        let found = Vec::from_iter(BTreeSet::from_iter(matching.map(|(server, _)| server)));
        let text = printable(text.as_bytes(), 100);
        match found[..] {
            [server] => Ok(server),
            [] if ip.is_some() => Err(ApiError::bad_input(format!(
                "no server has been seen at {text}: check it, or add its port"
            ))),
            [] => Err(ApiError::bad_input(format!(
                "no server is called {text:?}: write a name from the configuration, or an address such as 192.0.2.10:80"
            ))),
            [first, second, ..] => Err(ApiError::bad_input(format!(
                "{text:?} fits several servers: write one address, such as {first} or {second}"
            ))),
        }
    }

    /// `web-1 (192.0.2.10:80)`, also for a server that has not been seen.
    pub(super) fn label(&self, server: Endpoint) -> String {
        let unseen = || engine::label(self.engine.borrow().name_and_pool(server).0.as_deref(), server);
        self.snapshot().server_or_service(server).map_or_else(unseen, |status| status.label())
    }
}
