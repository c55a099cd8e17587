//! An observer that keeps what it is told, and panics if a promise of `event/observer.rs` is broken.

use std::collections::HashMap;
use std::ops::Range;

use enma::base::endpoint::{Endpoint, Host};
use enma::base::time::{Span, Time};
use enma::sensor::event::{
    Close, ConnectionEvent, ExchangeEvent, Failure, NoAnswer, Observer, Protocol, Request, ServerId,
    ServiceKind, Ticket,
};
use enma::sensor::window::Counts;

#[derive(Clone, Debug, PartialEq)]
pub struct Exchange {
    pub protocol: Protocol,
    /// Method, host and target.
    pub request: [String; 3],
    pub is_health_check: bool,
    pub is_first: bool,
    pub blocks: bool,
    pub forwarded_for: Option<Host>,
    pub size: u32,
    pub sent: Option<Time>,
    pub answered: Option<Time>,
    pub status: Option<u16>,
    pub unanswered: Option<NoAnswer>,
    pub failure: Option<Failure>,
    /// When, how many bytes of body, and whether complete.
    pub end: Option<(Time, u64, bool)>,
}

#[derive(Debug, Default)]
pub struct Recorder {
    /// By their IDs.
    pub servers: Vec<Option<Endpoint>>,
    /// The events in the life of connections, by name.
    pub events: Vec<&'static str>,
    pub kinds: Vec<ServiceKind>,
    /// The statements that took them.
    pub locks: Vec<String>,
    pub rejections: Vec<Failure>,
    pub handshakes: Vec<Option<Span>>,
    pub tls: Vec<(u16, Option<String>)>,
    pub exchanges: Vec<Exchange>,
    pub packets: u64,
    pub retransmissions: u64,
    pub gaps: u64,
    /// Only those of waits and deliveries.
    pub counts: Counts,
    open_connections: u64,
    /// Of each ticket that has copies, the exchanges that are left. The first is the present one.
    copies: HashMap<u32, Range<u32>>,
}

impl Recorder {
    /// After a break nothing may be left open.
    pub fn assert_all_ended(&self) {
        assert_eq!(self.open_connections, 0, "a connection was never closed");
        assert!(self.exchanges.iter().all(|exchange| exchange.end.is_some()), "an exchange never ended");
    }

    fn assert_known(&self, server: ServerId) {
        assert!(self.servers[server.0 as usize].is_some(), "an event of a forgotten server");
    }
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

impl Observer for Recorder {
    fn discover(&mut self, server: ServerId, endpoint: Endpoint, _: Time) {
        assert!(!self.servers.contains(&Some(endpoint)), "a server was discovered twice");
        let index = server.0 as usize;
        self.servers.resize(self.servers.len().max(index + 1), None);
        assert!(self.servers[index].replace(endpoint).is_none(), "a server's ID is in use");
    }

    fn forget(&mut self, server: ServerId) {
        self.assert_known(server);
        self.servers[server.0 as usize] = None;
    }

    fn connection(&mut self, server: ServerId, event: ConnectionEvent<'_>) {
        self.assert_known(server);
        let name = match event {
            ConnectionEvent::Packet { .. } => return self.packets += 1,
            ConnectionEvent::Retransmission { .. } => return self.retransmissions += 1,
            ConnectionEvent::Progress { progress, .. } => return self.counts.record(progress),
            ConnectionEvent::Gap => return self.gaps += 1,
            ConnectionEvent::Tls { version, alpn } => return self.tls.push((version, alpn.map(text))),
            ConnectionEvent::Identified(kind) => return self.kinds.push(kind),
            ConnectionEvent::Rejected { failure, .. } => return self.rejections.push(failure),
            ConnectionEvent::Locked { statement, .. } => {
                self.locks.push(text(statement));
                "locked"
            }
            ConnectionEvent::Unlocked { .. } => "unlocked",
            ConnectionEvent::Attempt => "attempt",
            ConnectionEvent::Accepted { late: false, .. } => "accepted",
            ConnectionEvent::Accepted { late: true, .. } => "accepted-late",
            ConnectionEvent::Refused { .. } => "refused",
            ConnectionEvent::Unanswered { .. } => "unanswered",
            ConnectionEvent::Arrived => "arrived",
            ConnectionEvent::Checked => "checked",
            ConnectionEvent::Named(_) => return,
            ConnectionEvent::RoundTrip(span) => return self.handshakes.push(Some(span)),
            ConnectionEvent::Opened { handshake, .. } => {
                self.handshakes.push(handshake);
                self.open_connections += 1;
                "opened"
            }
            ConnectionEvent::Closed { how, .. } => {
                self.open_connections =
                    self.open_connections.checked_sub(1).expect("closed but never opened");
                match how {
                    Close::Processed => "processed",
                    Close::Dropped => "dropped",
                    Close::Forgotten => "forgotten",
                }
            }
        };
        self.events.push(name);
    }

    fn request(&mut self, server: ServerId, request: &Request<'_>) -> Ticket {
        self.assert_known(server);
        self.exchanges.push(Exchange {
            protocol: request.protocol,
            request: [request.method, request.host, request.target].map(text),
            is_health_check: request.is_health_check,
            is_first: request.is_first,
            blocks: request.blocks,
            forwarded_for: request.forwarded_for,
            size: 0,
            sent: None,
            answered: None,
            status: None,
            unanswered: None,
            failure: None,
            end: None,
        });
        Ticket(self.exchanges.len() as u32 - 1)
    }

    fn exchange(&mut self, ticket: Ticket, event: ExchangeEvent<'_>) {
        let mut left = self.copies.remove(&ticket.0).unwrap_or(ticket.0..ticket.0 + 1);
        match event {
            ExchangeEvent::Repeated { copies } => {
                assert_eq!(
                    left.end as usize,
                    self.exchanges.len(),
                    "copies of an exchange that is not the newest"
                );
                left.end += u32::from(copies);
                self.exchanges.resize(left.end as usize, self.exchanges[ticket.0 as usize].clone());
            }
            ExchangeEvent::Next { time, answered } => {
                for more in (0..=answered).rev() {
                    self.apply(left.start, ExchangeEvent::End { time, body_bytes: 0, complete: true });
                    left.start += 1;
                    assert!(!left.is_empty(), "more answers than copies");
                    self.apply(left.start, ExchangeEvent::Sent { time });
                    if more > 0 {
                        self.apply(
                            left.start,
                            ExchangeEvent::Answered { time, status: None, software: b"", size: 0 },
                        );
                    }
                }
            }
            ExchangeEvent::End { .. } => return left.for_each(|place| self.apply(place, event)),
            _ => self.apply(left.start, event),
        }
        self.copies.insert(ticket.0, left);
    }
}

impl Recorder {
    fn apply(&mut self, place: u32, event: ExchangeEvent<'_>) {
        let exchange = &mut self.exchanges[place as usize];
        assert!(exchange.end.is_none(), "{event:?} after the end of {exchange:?}");
        let is_open = exchange.answered.is_none() && exchange.unanswered.is_none();
        match event {
            ExchangeEvent::Sent { time } => {
                assert!(is_open, "{event:?} after the outcome of {exchange:?}");
                exchange.sent = Some(time);
            }
            ExchangeEvent::Answered { time, status, size, .. } => {
                assert!(exchange.answered.is_none(), "{exchange:?} was answered twice");
                (exchange.answered, exchange.status, exchange.size) = (Some(time), status, size);
            }
            ExchangeEvent::Failed(failure) => {
                assert!(exchange.failure.replace(failure).is_none(), "{exchange:?} failed twice");
            }
            ExchangeEvent::Unanswered { why, .. } => {
                assert!(is_open, "{event:?} after the outcome of {exchange:?}");
                exchange.unanswered = Some(why);
            }
            ExchangeEvent::End { time, body_bytes, complete } => {
                assert!(
                    !complete || exchange.answered.is_some(),
                    "{exchange:?} is complete without an answer"
                );
                exchange.end = Some((time, body_bytes, complete));
            }
            ExchangeEvent::Repeated { .. } | ExchangeEvent::Next { .. } => unreachable!(),
        }
    }
}
