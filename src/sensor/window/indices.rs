//! A server's figures over a window, as every output shows them.

use std::sync::Arc;

use super::{Basis, Counts, Percentiles};
use crate::base::time::Span;

/// Each is `None` where nothing was measured.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timings {
    /// One round trip to the client: the network's share.
    pub handshake: Option<Percentiles>,
    /// From the ClientHello to the ServerHello.
    pub hello: Option<Percentiles>,
    /// From a request's last byte to its response's first: the server's share.
    pub response: Option<Percentiles>,
    pub response_basis: Basis,
    /// From a response's first byte to its last.
    pub transfer: Option<Percentiles>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Indices {
    /// The length of the window.
    pub span: Span,
    pub counts: Counts,
    /// Open connections at the window's end.
    pub concurrent: u64,
    /// Requests waiting for their response at the window's end.
    pub in_flight: u64,
    pub timings: Timings,
}

impl Indices {
    /// One of this window's counts as a rate a second.
    pub fn rate(&self, count: u64) -> f64 {
        if self.span > Span::ZERO { count as f64 / self.span.as_seconds() } else { 0.0 }
    }
}

/// What a server says about itself.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Identity {
    /// The Server header.
    pub software: Option<Arc<str>>,
    /// Such as `TLS 1.3`.
    pub tls_version: Option<Arc<str>>,
    pub alpn: Option<Arc<str>>,
    /// A name that a hello asked for, which is known even if no request follows.
    pub host: Option<Arc<str>>,
}

/// The figures of one route, or of one host if `path` is `None`. Under TLS only hosts are known.
#[derive(Clone, Debug, PartialEq)]
pub struct RouteFigures {
    /// Empty where the request named none.
    pub host: Arc<str>,
    /// With ids folded: `/orders/{id}`.
    pub path: Option<Arc<str>>,
    pub responses: u64,
    pub errors: u64,
    pub mean: Span,
    pub max: Span,
}

/// A server's busiest and slowest hosts and routes, ten at most of each.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rankings {
    pub busiest_routes: Vec<RouteFigures>,
    pub slowest_routes: Vec<RouteFigures>,
    pub busiest_hosts: Vec<RouteFigures>,
    pub slowest_hosts: Vec<RouteFigures>,
}
