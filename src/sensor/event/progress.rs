//! Where a client's time goes on a TCP connection, and whether what it was sent arrives.

use crate::base::time::Span;

/// What a client can be waiting for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    /// The server's work, and its queues.
    Server,
    /// Round trips, and the speed of the path.
    Distance,
    /// A packet to be sent again.
    Loss,
    /// Its own slow sending or reading.
    Client,
}

impl Part {
    pub const ALL: [Self; 4] = [Self::Server, Self::Distance, Self::Loss, Self::Client];
}

/// Time, indexed by [`Part`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Split(pub [Span; 4]);

impl Split {
    pub fn total(self) -> Span {
        self.0.into_iter().fold(Span::ZERO, |sum, span| sum + span)
    }

    /// They sum to 1. `None` if no time was measured.
    pub fn shares(self) -> Option<[f64; 4]> {
        let total = self.total().as_seconds();
        (total > 0.0).then(|| self.0.map(|span| span.as_seconds() / total))
    }

    pub fn since(self, earlier: Self) -> Self {
        Self(std::array::from_fn(|place| self.0[place] - earlier.0[place]))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// It comes before the events of the segment that ended the wait.
    Waited(Part, Span),
    Delivery(Delivery),
    /// Each comes at most once for a connection.
    RepeatedSyn,
    ClosedWindow,
    BlackHole,
    /// The connection's last event.
    Over,
}

/// What has become of the responses that the server has sent so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Delivery {
    #[default]
    Acknowledged,
    InFlight,
    /// The connection ended, and the client never had all of it.
    Failed,
}
