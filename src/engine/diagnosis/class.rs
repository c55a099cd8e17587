//! The classes of calls that are judged together.

use crate::sensor::window::{RouteKey, Wait, WaitKind};

/// A queue may hold up one route, only new connections, or everything, so each is watched apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Class {
    /// A route, or a service's operation.
    Route(RouteKey),
    /// TLS handshakes and logins.
    Hello,
    /// The first request of each cleartext connection.
    First,
    /// Every call but hellos and health checks.
    All,
    /// Health checks, which are never harmed, but show whether the server lives.
    Check,
}

impl Class {
    /// The one whose usual times a call is held against.
    pub fn of(wait: &Wait) -> Self {
        match wait.kind {
            WaitKind::Hello => Self::Hello,
            WaitKind::HealthCheck => Self::Check,
            _ => Self::Route(wait.route),
        }
    }

    pub fn holds(self, wait: &Wait) -> bool {
        match self {
            Self::First => wait.kind == WaitKind::FirstRequest,
            Self::All => matches!(Self::of(wait), Self::Route(_)),
            narrow => narrow == Self::of(wait),
        }
    }
}
