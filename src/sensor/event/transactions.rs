//! Finished exchanges as records, for exports and traces.

use std::hash::{DefaultHasher, Hasher};

use slab::Slab;

use super::deliveries::Deliveries;
use super::{
    ConnectionEvent, ExchangeEvent, NoAnswer, Observer, Protocol, Request, ServerId, ServiceKind, Split,
    Ticket, host_of, path_of, without_secrets,
};
use crate::base::endpoint::{Endpoint, Host};
use crate::base::text::printable;
use crate::base::time::{Span, Time};

const MAX_TEXT: usize = 1024;

/// One request and what came of it. Its text is printable, and what could not be seen is empty.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transaction {
    /// When the request's head was seen.
    pub started: Time,
    /// The request's last byte.
    pub sent: Option<Time>,
    /// The response's first byte.
    pub answered: Option<Time>,
    pub ended: Time,
    pub client: Endpoint,
    /// The one for whom a proxy says that it asks.
    pub forwarded_for: Option<Host>,
    pub server: Endpoint,
    pub protocol: Protocol,
    pub method: String,
    pub host: String,
    /// Without the query and path parameters.
    pub path: String,
    /// Tells targets apart, query included, without keeping them.
    pub target_hash: u64,
    pub is_health_check: bool,
    pub status: Option<u16>,
    pub body_bytes: u64,
    pub outcome: Outcome,
    /// Where its connection's time went while it was open.
    pub waits: Split,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Complete,
    /// Answered, but the response's end was not seen, or never reached the client.
    Incomplete,
    /// A late answer leaves this as it is, and fills in `answered` and `status`.
    Unanswered(NoAnswer),
    /// The capture does not show what came of it.
    Lost,
}

impl Outcome {
    pub fn name(self) -> &'static str {
        match self {
            Self::Complete => "complete",
            Self::Incomplete => "incomplete",
            Self::Unanswered(NoAnswer::TimedOut) => "timed_out",
            Self::Unanswered(NoAnswer::ClientLeft) => "client_left",
            Self::Unanswered(NoAnswer::ServerClosed) => "server_closed",
            Self::Lost => "lost",
        }
    }
}

impl Transaction {
    pub fn response_time(&self) -> Option<Span> {
        Some(self.answered?.since(self.sent?))
    }

    fn new(server: Endpoint, request: &Request<'_>) -> Self {
        let mut hasher = DefaultHasher::new();
        hasher.write(request.target);
        Self {
            started: request.time,
            sent: None,
            answered: None,
            ended: request.time,
            client: request.client,
            forwarded_for: request.forwarded_for,
            server,
            protocol: request.protocol,
            method: printable(request.method, MAX_TEXT),
            host: printable(host_of(request.host), MAX_TEXT),
            path: printable(&without_secrets(path_of(request.target)), MAX_TEXT),
            target_hash: hasher.finish(),
            is_health_check: request.is_health_check,
            status: None,
            body_bytes: 0,
            outcome: Outcome::Lost,
            waits: Split::default(),
        }
    }

    fn apply(&mut self, event: ExchangeEvent<'_>) {
        match event {
            ExchangeEvent::Sent { time } => self.sent = Some(time),
            ExchangeEvent::Answered { time, status, size, .. } => {
                (self.answered, self.status) = (Some(time), status);
                // An answer that could not be picked out gives no response time.
                self.sent = self.sent.filter(|_| size > 0 || self.protocol != Protocol::InferredMultiplexed);
            }
            ExchangeEvent::Failed(_) | ExchangeEvent::Repeated { .. } | ExchangeEvent::Next { .. } => {}
            ExchangeEvent::Unanswered { why, .. } => self.outcome = Outcome::Unanswered(why),
            ExchangeEvent::End { time, body_bytes, complete } => {
                (self.ended, self.body_bytes) = (time, body_bytes);
                if self.outcome == Outcome::Lost && self.answered.is_some() {
                    self.outcome = if complete { Outcome::Complete } else { Outcome::Incomplete };
                }
            }
        }
    }
}

/// Passes every event on to `inner`, and hands each finished transaction to `on_finished`.
/// Only the requests of web servers are transactions.
pub struct Transactions<O, F> {
    pub inner: O,
    pub on_finished: F,
    servers: Vec<(Endpoint, ServiceKind)>,
    open: Slab<(Ticket, Option<Transaction>)>,
    deliveries: Deliveries,
}

impl<O: Observer, F: FnMut(Transaction)> Transactions<O, F> {
    pub fn new(inner: O, on_finished: F) -> Self {
        Self { inner, on_finished, servers: Vec::new(), open: Slab::new(), deliveries: Deliveries::default() }
    }
}

impl<O: Observer, F: FnMut(Transaction)> Observer for Transactions<O, F> {
    fn discover(&mut self, server: ServerId, endpoint: Endpoint, now: Time) {
        let index = server.0 as usize;
        self.servers.resize(self.servers.len().max(index + 1), Default::default());
        self.servers[index] = (endpoint, ServiceKind::Web);
        self.inner.discover(server, endpoint, now);
    }

    fn forget(&mut self, server: ServerId) {
        self.inner.forget(server);
    }

    #[inline]
    fn connection(&mut self, server: ServerId, event: ConnectionEvent<'_>) {
        if let ConnectionEvent::Identified(kind) = event {
            self.servers[server.0 as usize].1 = kind;
        }
        if let ConnectionEvent::Progress { client, progress } = event {
            let ends = [client, self.servers[server.0 as usize].0];
            self.deliveries.progress(ends, progress, &mut self.on_finished);
        }
        self.inner.connection(server, event);
    }

    fn request(&mut self, server: ServerId, request: &Request<'_>) -> Ticket {
        let (endpoint, kind) = self.servers[server.0 as usize];
        let is_wanted =
            kind == ServiceKind::Web && !matches!(request.protocol, Protocol::Hello | Protocol::Command);
        let mut transaction = is_wanted.then(|| Transaction::new(endpoint, request));
        if let Some(transaction) = &mut transaction {
            self.deliveries.begin(transaction, request.is_first, &mut self.on_finished);
        }
        Ticket(self.open.insert((self.inner.request(server, request), transaction)) as u32)
    }

    fn exchange(&mut self, ticket: Ticket, event: ExchangeEvent<'_>) {
        let (inner_ticket, transaction) = &mut self.open[ticket.0 as usize];
        self.inner.exchange(*inner_ticket, event);
        if let Some(transaction) = transaction {
            transaction.apply(event);
        }
        if matches!(event, ExchangeEvent::End { .. })
            && let (_, Some(transaction)) = self.open.remove(ticket.0 as usize)
        {
            self.deliveries.end(transaction, &mut self.on_finished);
        }
    }
}
