//! A connection as the observer knows it, with what is kept until its server is known to be one.

use super::{ExchangeEvent, Request, ServerId, ServiceKind, Ticket};
use crate::base::endpoint::{Endpoint, Host};
use crate::base::time::Span;
use crate::sensor::wire::Side;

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
    pub(super) const ALL: [Self; 6] =
        [Self::Attempt, Self::Unanswered, Self::Refused, Self::Accepted, Self::Arrived, Self::Opened];
}

pub(super) struct DeferredRequest {
    pub request: Request<'static>,
    /// Method, host and target.
    pub text: [Box<[u8]>; 3],
    pub sent: Option<ExchangeEvent<'static>>,
    pub unanswered: Option<ExchangeEvent<'static>>,
    /// Answered in a way that proved nothing, so there is no wait left to tell of.
    pub is_answered: bool,
    pub has_ended: bool,
    pub ticket: Option<Ticket>,
}

impl DeferredRequest {
    pub fn is_open(&self) -> bool {
        !self.is_answered && !self.has_ended
    }
}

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
    pub(super) milestones: u8,
    /// All of it is a health check.
    pub is_from_checker: bool,
    pub has_checked: bool,
    pub(super) has_requested: bool,
    /// Packets and bytes from before the discovery.
    pub untold: [(u8, u32); 2],
    #[expect(clippy::box_collection, reason = "one word in every connection, and nearly always None")]
    pub(super) deferred: Option<Box<Vec<DeferredRequest>>>,
}

impl Conversation {
    pub fn new(ends: [Endpoint; 2]) -> Self {
        Self { ends, ..Self::default() }
    }

    /// Which side sent a packet with these ends, if it is of this conversation.
    #[inline(always)]
    pub fn sender_of(&self, source: &Endpoint, destination: &Endpoint) -> Option<Side> {
        let [client, server] = &self.ends;
        if client == source {
            (server == destination).then_some(Side::Client)
        } else {
            (server == source && client == destination).then_some(Side::Server)
        }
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
