//! Whose move it is on a connection, as far as its reader knows.

use super::Reader;
use crate::sensor::event::Stage;

/// Where several exchanges are open, the greatest counts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Owed {
    Nothing,
    /// The client has more of a request to send.
    Request,
    /// The server has begun a response, and may not have ended it.
    Rest,
    Answer,
}

impl Reader {
    #[inline]
    pub fn owed(&mut self) -> Owed {
        let mut owed = Owed::Nothing;
        self.for_each_exchange(|exchange| {
            owed = owed.max(match exchange.stage {
                Stage::Sending => Owed::Request,
                Stage::Answered => Owed::Rest,
                Stage::Queued | Stage::Waiting | Stage::GivenUp => Owed::Answer,
            });
        });
        owed
    }

    /// Whether a request is only known to have ended when it is answered.
    pub fn takes_turns(&self) -> bool {
        match self {
            Self::Tls(tls) => tls.takes_turns(),
            Self::Unknown(_) => true,
            _ => false,
        }
    }

    /// Whether a response is only known to have ended when the next request comes.
    pub fn is_unread(&self) -> bool {
        matches!(self, Self::Tls(_) | Self::Unknown(_))
    }
}
