//! Tells the observer what a connection does, once its server is known to be one.
//!
//! Until then the connection's milestones and requests are kept, and told when the proof comes.

use super::conversation::DeferredRequest;
use super::directory::Hint;
use super::{
    ConnectionEvent, Conversation, ExchangeEvent, Milestone, Observer, Protocol, Request, ServerId,
    ServiceKind, Shared, Ticket, TlsHabits,
};
use crate::base::endpoint::Host;
use crate::base::time::Time;
use crate::sensor::wire::Side;

const MAX_DEFERRED_REQUESTS: usize = 32;
const MAX_DEFERRED_TEXT: usize = 256;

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
    #[inline(always)]
    pub fn prove(&mut self) {
        if !self.conversation.is_proven || self.conversation.server.is_none() {
            self.take_proof();
        }
    }

    fn take_proof(&mut self) {
        match self.conversation.server {
            None => self.discover(),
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

    #[inline(always)]
    pub fn request(&mut self, time: Time, protocol: Protocol, text: RequestText<'_>) -> Handle {
        let RequestText { method, host, target, agent, forwarded_for, blocks } = text;
        let is_health_check =
            self.conversation.is_from_checker || self.shared.settings.is_check(target, agent);
        if is_health_check {
            self.conversation.has_checked = true;
        } else if !self.conversation.has(Milestone::Opened) {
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

    #[inline(always)]
    pub fn exchange(&mut self, handle: Handle, event: ExchangeEvent<'_>) {
        match handle {
            Handle::Told(ticket) => self.tell_exchange(ticket, event),
            Handle::Deferred(index) => self.deferred_exchange(index, event),
            Handle::Untold => {}
        }
    }

    #[inline(always)]
    fn tell_exchange(&mut self, ticket: Ticket, event: ExchangeEvent<'_>) {
        match event {
            ExchangeEvent::Sent { time } => self.observer.sent(ticket, time),
            ExchangeEvent::Answered { time, status, software, size } => {
                self.observer.answered(ticket, time, status, software, size);
            }
            ExchangeEvent::End { time, body_bytes, complete } => {
                self.shared.budget.open_calls -= 1;
                self.observer.ended(ticket, time, body_bytes, complete);
            }
            _ => self.observer.exchange(ticket, event),
        }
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
            (None, ExchangeEvent::Repeated { .. } | ExchangeEvent::Next { .. }) => {}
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
