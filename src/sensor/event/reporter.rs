//! Tells the observer what a connection does, once its server is known to be one.
//!
//! Until then the connection's milestones and requests are kept, and told when the proof comes.

use super::directory::Hint;
use super::servers::Servers;
use super::{
    Budget, Buffer, ConnectionEvent, ExchangeEvent, Observer, Protocol, Request, ServerId, ServiceKind,
    Settings, Ticket, TlsHabits, Totals,
};
use crate::base::endpoint::{Endpoint, Host};
use crate::base::time::{Span, Time};
use crate::sensor::capture::Secrets;
use crate::sensor::wire::Side;

const MAX_DEFERRED_REQUESTS: usize = 32;
const MAX_DEFERRED_TEXT: usize = 256;
const MAX_OTHER_PORTS: usize = 32;
const ALL_LOST: u32 = 1 << 24;

/// What all the connections of a tracker share.
pub struct Shared {
    pub settings: Settings,
    pub named: Vec<Endpoint>,
    pub servers: Servers,
    pub budget: Budget,
    pub totals: Totals,
    pub secrets: Secrets,
    /// The recent share of acknowledged data that the capture missed, out of [`ALL_LOST`].
    loss: u32,
    /// Stands in for the habits of a server that has not been discovered.
    unknown_habits: TlsHabits,
}

impl Shared {
    pub fn new(settings: &Settings, named: &[Endpoint]) -> Self {
        Self {
            settings: settings.clone(),
            named: named.to_vec(),
            servers: Servers::default(),
            budget: Budget::new(usize::try_from(settings.max_buffered.0).unwrap_or(usize::MAX)),
            totals: Totals::default(),
            secrets: Secrets::default(),
            loss: 0,
            unknown_habits: TlsHabits::default(),
        }
    }

    pub fn follows(&self, server: Endpoint) -> bool {
        self.settings.follows(server)
    }

    /// An acknowledgement has advanced over data.
    #[inline]
    pub fn count_ack(&mut self, was_seen: bool, is_one_way: bool) {
        self.totals.acks += 1;
        self.totals.acks_of_unseen += u64::from(!was_seen);
        if is_one_way {
            self.totals.acks_one_way += u64::from(!was_seen);
        } else {
            self.loss = self.loss - self.loss / 256 + u32::from(!was_seen) * (ALL_LOST / 256);
        }
    }

    /// Whether the capture misses so much that a response and all that follows it may be missed.
    pub fn is_lossy(&self) -> bool {
        self.loss >= ALL_LOST / 10
    }

    pub fn discard(&mut self, limit: &'static str) {
        *self.totals.discards.entry(limit).or_default() += 1;
    }

    /// Adds `bytes` to a head of at most `limit` bytes, or counts why it cannot.
    pub fn keep(&mut self, head: &mut Buffer, bytes: &[u8], limit: usize) -> bool {
        if head.bytes().len() + bytes.len() > limit {
            self.discard("head_size");
        } else if !head.append(bytes, &self.budget) {
            self.discard("max_buffered");
        } else {
            return true;
        }
        false
    }

    /// Whether a connection that has `open` calls, of at most `limit`, may have another. Counts why not.
    #[inline]
    pub fn has_room_for_call(&mut self, open: usize, limit: usize) -> bool {
        if open >= limit {
            self.discard("pipelined_requests");
        } else if !self.budget.has_spare() {
            self.discard("max_buffered");
        } else {
            return true;
        }
        false
    }

    pub fn count_other_port(&mut self, port: u16) {
        let ports = &mut self.totals.other_ports;
        if ports.len() >= MAX_OTHER_PORTS && !ports.contains_key(&port) {
            let rarest = ports.iter().min_by_key(|&(_, count)| count).map(|(&port, _)| port);
            ports.retain(|&other, _| Some(other) != rarest);
        }
        *ports.entry(port).or_default() += 1;
    }
}

/// What happens to a connection at most once, in the order in which it is told.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Milestone {
    Attempt,
    Unanswered,
    Refused,
    Accepted,
    Arrived,
    Opened,
    /// `Closed` or `Checked`, which are told by whoever ends the connection.
    Ended,
}

impl Milestone {
    const ALL: [Self; 6] =
        [Self::Attempt, Self::Unanswered, Self::Refused, Self::Accepted, Self::Arrived, Self::Opened];
}

/// An exchange's name in a [`Reporter`].
#[derive(Clone, Copy)]
pub enum Handle {
    Told(Ticket),
    Deferred(u8),
    Untold,
}

/// What a reader saw of a request. The rest of a [`Request`] is known to the connection.
#[derive(Clone, Copy, Default)]
pub struct RequestText<'a> {
    pub method: &'a [u8],
    pub host: &'a [u8],
    pub target: &'a [u8],
    pub agent: &'a [u8],
    pub forwarded_for: Option<Host>,
    pub blocks: bool,
}

struct DeferredRequest {
    request: Request<'static>,
    /// Method, host and target.
    text: [Box<[u8]>; 3],
    sent: Option<ExchangeEvent<'static>>,
    unanswered: Option<ExchangeEvent<'static>>,
    /// Answered in a way that proved nothing, so there is no wait left to tell of.
    is_answered: bool,
    has_ended: bool,
    ticket: Option<Ticket>,
}

impl DeferredRequest {
    fn is_open(&self) -> bool {
        !self.is_answered && !self.has_ended
    }
}

/// A connection as the observer knows it.
#[derive(Default)]
pub struct Conversation {
    pub ends: [Endpoint; 2],
    pub server: Option<ServerId>,
    /// That of [`Servers`] when the server was last looked for.
    pub generation: u16,
    /// What its reader takes the server for.
    pub kind: ServiceKind,
    /// The server has borne that out on this connection.
    pub is_proven: bool,
    /// The client that a PROXY header names.
    pub proxied: Option<Box<Host>>,
    pub handshake: Option<Span>,
    milestones: u8,
    /// All of it is a health check.
    pub is_from_checker: bool,
    pub has_checked: bool,
    has_requested: bool,
    /// Packets and bytes from before the discovery.
    pub untold: [(u8, u32); 2],
    #[expect(clippy::box_collection, reason = "one word in every connection, and nearly always None")]
    deferred: Option<Box<Vec<DeferredRequest>>>,
}

impl Conversation {
    pub fn new(ends: [Endpoint; 2]) -> Self {
        Self { ends, ..Self::default() }
    }

    #[inline]
    pub fn has(&self, milestone: Milestone) -> bool {
        self.milestones & 1 << milestone as u8 != 0
    }

    #[inline]
    pub fn count_untold(&mut self, side: Side, bytes: u32) {
        let (packets, total) = &mut self.untold[side];
        (*packets, *total) = (packets.saturating_add(1), total.saturating_add(bytes));
    }

    pub fn swap_sides(&mut self) {
        self.ends.swap(0, 1);
        self.untold.swap(0, 1);
        (self.deferred, self.kind, self.is_proven) = (None, ServiceKind::Web, false);
    }
}

pub struct Reporter<'a> {
    pub conversation: &'a mut Conversation,
    pub shared: &'a mut Shared,
    pub observer: &'a mut dyn Observer,
    pub now: Time,
}

impl Reporter<'_> {
    #[inline]
    pub fn connection(&mut self, event: ConnectionEvent<'_>) {
        if let Some(server) = self.conversation.server {
            self.observer.connection(server, event);
        }
    }

    #[inline]
    pub fn reach(&mut self, milestone: Milestone) {
        if !self.conversation.has(milestone) {
            self.conversation.milestones |= 1 << milestone as u8;
            self.tell(milestone);
        }
    }

    #[inline]
    fn tell(&mut self, milestone: Milestone) {
        let client = self.conversation.ends[Side::Client];
        self.connection(match milestone {
            Milestone::Attempt => ConnectionEvent::Attempt,
            Milestone::Unanswered => ConnectionEvent::Unanswered { client },
            Milestone::Refused => ConnectionEvent::Refused { client },
            Milestone::Accepted => {
                ConnectionEvent::Accepted { client, late: self.conversation.has(Milestone::Unanswered) }
            }
            Milestone::Arrived => ConnectionEvent::Arrived,
            Milestone::Opened => ConnectionEvent::Opened { client, handshake: self.conversation.handshake },
            Milestone::Ended => return,
        });
    }

    /// The attempt cannot be shown to be a health check.
    #[inline]
    pub fn arrive(&mut self) {
        if self.conversation.has(Milestone::Attempt) && !self.conversation.is_from_checker {
            self.reach(Milestone::Arrived);
        }
    }

    /// The connection has turned out to be a client's.
    #[inline]
    pub fn open(&mut self) {
        let conversation = &self.conversation;
        // With TCP Fast Open a request comes before the connection is accepted.
        let is_accepted = conversation.has(Milestone::Accepted) || !conversation.has(Milestone::Attempt);
        if !conversation.has(Milestone::Opened)
            && is_accepted
            && !conversation.has(Milestone::Ended)
            && !conversation.is_from_checker
        {
            self.arrive();
            self.reach(Milestone::Opened);
        }
    }

    pub fn is_on_web_port(&self) -> bool {
        self.shared.settings.is_web_port(self.conversation.ends[Side::Server].port)
    }

    /// Joins the server if it is known or named.
    pub fn look_for_server(&mut self) {
        let endpoint = self.conversation.ends[Side::Server];
        self.conversation.generation = self.shared.servers.generation;
        if let Some(server) = self.shared.servers.look_up(endpoint, self.now, self.observer) {
            self.join(server);
        } else if self.shared.named.contains(&endpoint) {
            self.discover();
        }
    }

    /// Looks again, if a server has been discovered since the last look.
    #[inline]
    pub fn refresh(&mut self) {
        if self.conversation.server.is_none()
            && self.conversation.generation != self.shared.servers.generation
        {
            self.look_for_server();
        }
    }

    /// The client speaks as to a server of this kind. Until told, that is a web server.
    #[inline]
    pub fn presume(&mut self, kind: ServiceKind) {
        self.conversation.is_proven &= self.conversation.kind == kind;
        self.conversation.kind = kind;
    }

    /// The server has shown that it is what it was presumed to be.
    #[inline]
    pub fn prove(&mut self) {
        match self.conversation.server {
            None => self.discover(),
            Some(_) if self.conversation.is_proven => {}
            Some(server) => self.shared.servers.identify(server, self.conversation.kind, self.observer),
        }
        self.conversation.is_proven = true;
    }

    /// What the server is known to be, from any connection.
    #[inline]
    pub fn known_kind(&self) -> Option<ServiceKind> {
        self.conversation.server.map(|server| self.shared.servers.kind(server))
    }

    /// Whether the server is known as something else, and has not shown otherwise on this connection.
    #[inline]
    pub fn is_contradicted(&self) -> bool {
        let is_other = |known| known != ServiceKind::Unknown && known != self.conversation.kind;
        !self.conversation.is_proven && self.known_kind().is_some_and(is_other)
    }

    /// What may be a server has failed an attempt or a call, or answered in a way that proves little.
    pub fn suspect(&mut self) {
        if self.conversation.server.is_none() && self.shared.follows(self.conversation.ends[Side::Server]) {
            self.hint(false);
        }
    }

    fn hint(&mut self, is_proven: bool) {
        let Conversation { ends: [client, server], kind, .. } = *self.conversation;
        self.shared.servers.hint(Hint { time: self.now, server, client: client.host(), kind, is_proven });
    }

    #[cold]
    fn discover(&mut self) {
        let endpoint = self.conversation.ends[Side::Server];
        if !self.shared.follows(endpoint) {
            return;
        }
        let Shared { servers, settings, named, .. } = &mut *self.shared;
        let limit = if named.contains(&endpoint) { u32::MAX } else { settings.max_servers };
        match servers.add(endpoint, self.conversation.kind, limit, self.now, self.observer) {
            Some(server) => self.join(server),
            None => {
                self.shared.discard("max_servers");
                self.hint(true);
            }
        }
    }

    fn join(&mut self, server: ServerId) {
        // What has ended unreported stays so, or an `Opened` would lack its `Closed`.
        if self.conversation.has(Milestone::Ended) && self.conversation.has(Milestone::Opened) {
            return;
        }
        self.conversation.server = Some(server);
        self.shared.servers.join(server);
        if self.conversation.milestones != 0 || self.conversation.untold != [(0, 0); 2] {
            self.catch_up(server);
        }
    }

    #[cold]
    fn catch_up(&mut self, server: ServerId) {
        for side in Side::BOTH {
            let (packets, mut bytes) = std::mem::take(&mut self.conversation.untold[side]);
            for _ in 0..packets {
                let (from_server, bytes) = (side == Side::Server, std::mem::take(&mut bytes));
                self.connection(ConnectionEvent::Packet { time: self.now, from_server, bytes });
            }
        }
        for milestone in Milestone::ALL {
            if self.conversation.has(milestone) {
                self.tell(milestone);
            }
        }
        let requests = self.conversation.deferred.iter_mut().flat_map(|requests| requests.iter_mut());
        for deferred in requests.filter(|deferred| deferred.is_open()) {
            let [method, host, target] = &std::mem::take(&mut deferred.text);
            let ticket = self.observer.request(server, &Request { method, host, target, ..deferred.request });
            for event in deferred.sent.into_iter().chain(deferred.unanswered) {
                self.observer.exchange(ticket, event);
            }
            deferred.ticket = Some(ticket);
            self.shared.budget.open_calls += 1;
        }
    }

    #[inline]
    pub fn request(&mut self, time: Time, protocol: Protocol, text: RequestText<'_>) -> Handle {
        let RequestText { method, host, target, agent, forwarded_for, blocks } = text;
        let is_health_check =
            self.conversation.is_from_checker || self.shared.settings.is_check(target, agent);
        if is_health_check {
            self.conversation.has_checked = true;
        } else {
            self.open();
        }
        let is_first = self.conversation.has(Milestone::Attempt) && !self.conversation.has_requested;
        self.conversation.has_requested |= protocol != Protocol::Hello;
        let client = self.conversation.ends[Side::Client];
        // A proxy that only passes bytes on has not checked what the client says of itself.
        let forwarded_for = self.conversation.proxied.as_deref().copied().or(forwarded_for);
        let request = Request {
            time,
            client,
            protocol,
            method,
            host,
            target,
            is_health_check,
            is_first,
            forwarded_for,
            blocks,
        };
        // On any other port it takes an answer, since scanners send requests to everything.
        if self.conversation.server.is_none()
            && (protocol == Protocol::Hello || !method.is_empty())
            && self.conversation.kind == ServiceKind::Web
            && self.is_on_web_port()
        {
            self.discover();
        }
        match self.conversation.server {
            Some(server) => {
                self.shared.budget.open_calls += 1;
                Handle::Told(self.observer.request(server, &request))
            }
            None => self.defer(&request),
        }
    }

    #[cold]
    fn defer(&mut self, request: &Request<'_>) -> Handle {
        if !self.shared.follows(self.conversation.ends[Side::Server]) {
            return Handle::Untold;
        }
        let requests = self.conversation.deferred.get_or_insert_default();
        if requests.iter().all(|deferred| deferred.has_ended) {
            requests.clear();
        }
        if requests.len() >= MAX_DEFERRED_REQUESTS {
            return Handle::Untold;
        }
        let text = [request.method, request.host, request.target];
        let &Request { time, client, protocol, is_health_check, is_first, forwarded_for, blocks, .. } =
            request;
        requests.reserve_exact(1);
        requests.push(DeferredRequest {
            request: Request {
                time,
                client,
                protocol,
                is_health_check,
                is_first,
                forwarded_for,
                blocks,
                method: &[],
                host: &[],
                target: &[],
            },
            text: text.map(|text| text[..text.len().min(MAX_DEFERRED_TEXT)].into()),
            sent: None,
            unanswered: None,
            is_answered: false,
            has_ended: false,
            ticket: None,
        });
        Handle::Deferred(requests.len() as u8 - 1)
    }

    #[inline]
    pub fn exchange(&mut self, handle: Handle, event: ExchangeEvent<'_>) {
        match handle {
            Handle::Told(ticket) => self.tell_exchange(ticket, event),
            Handle::Deferred(index) => self.deferred_exchange(index, event),
            Handle::Untold => {}
        }
    }

    #[inline]
    fn tell_exchange(&mut self, ticket: Ticket, event: ExchangeEvent<'_>) {
        self.shared.budget.open_calls -= usize::from(matches!(event, ExchangeEvent::End { .. }));
        self.observer.exchange(ticket, event);
    }

    #[cold]
    fn deferred_exchange(&mut self, index: u8, event: ExchangeEvent<'_>) {
        let deferred =
            self.conversation.deferred.as_mut().and_then(|requests| requests.get_mut(usize::from(index)));
        let Some(deferred) = deferred else { return };
        match (deferred.ticket, event) {
            (Some(ticket), _) => self.tell_exchange(ticket, event),
            (None, ExchangeEvent::Sent { time }) => deferred.sent = Some(ExchangeEvent::Sent { time }),
            (None, ExchangeEvent::Unanswered { time, why }) => {
                deferred.unanswered = Some(ExchangeEvent::Unanswered { time, why });
            }
            (None, ExchangeEvent::Answered { .. } | ExchangeEvent::Failed(_)) => deferred.is_answered = true,
            (None, ExchangeEvent::End { .. }) => deferred.has_ended = true,
        }
    }

    /// Whether a request is open at a server that has yet to show what it is.
    pub fn is_deferring(&self) -> bool {
        let mut requests = self.conversation.deferred.iter().flat_map(|requests| requests.iter());
        self.conversation.server.is_none() && requests.any(DeferredRequest::is_open)
    }

    #[inline]
    pub fn count_response(&mut self, status: u16) {
        self.shared.totals.responses += 1;
        *self.shared.totals.status.entry(status).or_default() += 1;
    }

    pub fn habits(&mut self) -> &mut TlsHabits {
        match self.conversation.server {
            Some(server) => &mut self.shared.servers.get(server).tls,
            None => {
                self.shared.unknown_habits = TlsHabits::default();
                &mut self.shared.unknown_habits
            }
        }
    }
}
