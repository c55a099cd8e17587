//! What `flow` tells its observer. Events borrow from the packet, so an ordinary one costs no copy.

use super::{Progress, ServiceKind};
use crate::base::endpoint::{Endpoint, Host};
use crate::base::time::{Span, Time};

/// A web server's place in its tracker's table: small, dense, and reused only after `forget`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ServerId(pub u32);

/// The observer's own name for an exchange, handed back with each of its events.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ticket(pub u32);

/// Takes the events of web servers. Other TCP traffic shows only in the tracker's totals.
pub trait Observer {
    /// Comes before any other event of the server.
    fn discover(&mut self, server: ServerId, endpoint: Endpoint, now: Time);

    /// The server has no connection or exchange left and made room for another.
    fn forget(&mut self, server: ServerId);

    fn connection(&mut self, server: ServerId, event: ConnectionEvent<'_>);

    /// Opens an exchange, which lasts until its [`ExchangeEvent::End`].
    fn request(&mut self, server: ServerId, request: &Request<'_>) -> Ticket;

    fn exchange(&mut self, ticket: Ticket, event: ExchangeEvent<'_>);

    // No observer implements these three. They give each its own short copy of `exchange` for the events of
    // every call, which the readers reach through a pointer.

    fn sent(&mut self, ticket: Ticket, time: Time) {
        self.exchange(ticket, ExchangeEvent::Sent { time });
    }

    fn answered(&mut self, ticket: Ticket, time: Time, status: Option<u16>, software: &[u8], size: u32) {
        self.exchange(ticket, ExchangeEvent::Answered { time, status, software, size });
    }

    fn ended(&mut self, ticket: Ticket, time: Time, body_bytes: u64, complete: bool) {
        self.exchange(ticket, ExchangeEvent::End { time, body_bytes, complete });
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ConnectionEvent<'a> {
    /// What the server speaks, whenever more is learnt of that. Until told, it is a web server.
    Identified(ServiceKind),

    /// A first SYN, of a client or a health check. Its retries are the same attempt.
    Attempt,
    /// The attempt got a SYN-ACK, or what follows proves one. `late` after `Unanswered`.
    Accepted {
        client: Endpoint,
        late: bool,
    },
    /// The attempt got a reset.
    Refused {
        client: Endpoint,
    },
    /// The attempt's first SYN has gone unanswered for far longer than this server usually takes.
    Unanswered {
        client: Endpoint,
    },
    /// The service took the connection and said, in place of a login or a call, that it cannot serve it.
    Rejected {
        client: Endpoint,
        failure: Failure,
    },

    /// An attempt has proved to be no health check, whatever its outcome: ENMA's arrival.
    Arrived,
    /// A connection that is no health check is open. `handshake` runs from the SYN-ACK's first
    /// sending to the client's ACK, plus the time from the SYN that it answers: one round trip. It
    /// is `None` mid-stream.
    Opened {
        client: Endpoint,
        handshake: Option<Span>,
    },
    /// The name that a QUIC client asks for, which may come after its hello has begun to wait.
    Named(&'a [u8]),
    /// The round trip of a QUIC connection, which opens before that is known.
    RoundTrip(Span),
    /// Exactly one for each `Opened`.
    Closed {
        client: Endpoint,
        how: Close,
    },
    /// A connection that only tested the port, or carried nothing but health-check requests.
    Checked,

    /// From `time` the connection may hold locks, by a statement of this shape, until `Unlocked` or
    /// `Closed`. A later statement of the same transaction replaces it, and keeps its time.
    Locked {
        client: Endpoint,
        time: Time,
        statement: &'a [u8],
    },
    Unlocked {
        client: Endpoint,
    },

    /// Of a client's TCP connection, before `Closed` or after it.
    Progress {
        client: Endpoint,
        progress: Progress,
    },
    /// A segment that repeats bytes already seen.
    Retransmission {
        from_server: bool,
    },
    /// Bytes were acknowledged that the capture never saw.
    Gap,
    /// The server's hello. `alpn` is its choice where visible, else what the traffic suggests.
    Tls {
        version: u16,
        alpn: Option<&'a [u8]>,
    },
    /// Every segment of the server's connections, with its payload length.
    Packet {
        time: Time,
        from_server: bool,
        bytes: u32,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Close {
    /// Ended by either side in the ordinary way: ENMA's processed connection.
    Processed,
    /// The server closed or reset a new connection without ever sending a byte, and not because
    /// the client had kept silent for long.
    Dropped,
    /// Idle for too long, evicted or lost to a capture fault. It says nothing about the server.
    Forgotten,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Protocol {
    Http1,
    Http2,
    /// Inferred from the turns of a connection whose heads cannot be read: HTTP/1 under TLS, or a
    /// short snap length.
    Inferred,
    /// Inferred from HTTP/2 under TLS or from HTTP/3, where streams overlap and the pairing is only approximate.
    InferredMultiplexed,
    /// A call of another service, whose `target` is its operation: a statement's shape or a command.
    Command,
    /// No request, but a ClientHello waiting for the ServerHello.
    Hello,
}

/// A request's head. What could not be seen is empty.
#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    pub time: Time,
    pub client: Endpoint,
    /// The client for whom a proxy says that it asks.
    pub forwarded_for: Option<Host>,
    pub protocol: Protocol,
    pub method: &'a [u8],
    /// The Host header or `:authority`; under TLS, the SNI.
    pub host: &'a [u8],
    /// As sent, query included. Observers keep no more than a hash of the query.
    pub target: &'a [u8],
    pub is_health_check: bool,
    /// Whether it is the first of its kind on a connection whose opening was seen.
    pub is_first: bool,
    /// It waits by design, as BLPOP does, so its time is no waiting.
    pub blocks: bool,
}

/// The usual order is `Sent`, `Answered`, `End`. Only `End` always comes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExchangeEvent<'a> {
    /// The request's last byte: from here the server keeps the client waiting. For a pipelined
    /// request it comes when the response before it has ended. Under TLS it comes again if the
    /// request goes on, and the wait starts anew.
    Sent { time: Time },
    /// The final response's head; `time` is that of its first byte. `status` is `None` if unseen,
    /// and `software` is the Server header. It may come without `Sent`, or after `Unanswered`.
    /// Where it was inferred, `size` is that of its first record or datagram, and otherwise 0. It is 0
    /// too for a multiplexed request whose answer could not be picked out, so `time` says nothing.
    Answered { time: Time, status: Option<u16>, software: &'a [u8], size: u32 },
    /// An error that no HTTP status shows. At most once, before or after `Answered`.
    Failed(Failure),
    /// At most once, and never after `Answered`.
    Unanswered { time: Time, why: NoAnswer },
    /// So many more commands of the same name came with this one, and wait their turn under its ticket.
    Repeated { copies: u16 },
    /// In place of `End` while there are copies: the response is complete, those of `answered` copies came with
    /// it, and the next copy waits from now.
    Next { time: Time, answered: u16 },
    /// The response's last byte, if `complete`. The ticket is void from here. An exchange that
    /// ends with neither `Answered` nor `Unanswered` was lost to the capture, not by the server.
    End { time: Time, body_bytes: u64, complete: bool },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Failure {
    pub blame: Blame,
    /// Its kind, in the service's own terms: `deadlock`, `UNAVAILABLE`, `too many connections`.
    pub name: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Blame {
    /// Like a 4xx status: no error of the service.
    Caller,
    /// Like a 5xx status.
    Service,
    /// The service is at its limit of connections.
    Full,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoAnswer {
    /// The request timeout passed.
    TimedOut,
    /// The client closed, reset or cancelled.
    ClientLeft,
    /// The server closed or reset.
    ServerClosed,
}

/// A tracker's counts over all TCP traffic since they were last taken.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    /// Every connection or attempt, web or not, once.
    pub connections: u64,
    /// Cleartext request heads, health checks included.
    pub requests: u64,
    /// Cleartext final response heads, paired or not, health checks included.
    pub responses: u64,
    pub status: std::collections::BTreeMap<u16, u64>,
    /// Answered exchanges that were inferred and not read.
    pub inferred: u64,
    /// Where there are keys: the TLS connections that they opened, and those that were left to be estimated.
    pub decrypted: u64,
    pub not_decrypted: u64,
    /// ACKs that advanced over data, and those of them that covered data never seen.
    pub acks: u64,
    pub acks_of_unseen: u64,
    /// Of the latter, those for a side of which nothing at all has been seen.
    pub acks_one_way: u64,
    /// Connections that carried data, and those of them in which one side was never seen although
    /// the other acknowledged it.
    pub conversations: u64,
    pub one_way: u64,
    /// Connections with data to ports that were not taken for web servers; the busiest few.
    pub other_ports: std::collections::BTreeMap<u16, u64>,
    /// What a limit discarded, by the limit's name.
    pub discards: std::collections::BTreeMap<&'static str, u64>,
}

impl Totals {
    pub fn add(&mut self, other: &Self) {
        fn add_each<K: Ord + Copy>(
            sums: &mut std::collections::BTreeMap<K, u64>,
            more: &std::collections::BTreeMap<K, u64>,
        ) {
            for (&key, count) in more {
                *sums.entry(key).or_default() += count;
            }
        }
        self.connections += other.connections;
        self.requests += other.requests;
        self.responses += other.responses;
        self.inferred += other.inferred;
        self.decrypted += other.decrypted;
        self.not_decrypted += other.not_decrypted;
        self.acks += other.acks;
        self.acks_of_unseen += other.acks_of_unseen;
        self.acks_one_way += other.acks_one_way;
        self.conversations += other.conversations;
        self.one_way += other.one_way;
        add_each(&mut self.status, &other.status);
        add_each(&mut self.other_ports, &other.other_ports);
        add_each(&mut self.discards, &other.discards);
    }
}
