//! The groups of waits that are judged together.

use crate::sensor::window::{RouteKey, Wait, WaitKind};

/// A queue may hold up one route, only new connections, or everything, so each is watched apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Class {
    Route(RouteKey),
    /// ClientHellos.
    Hello,
    /// The first request of each cleartext connection.
    First,
    /// Every request.
    All,
}

impl Class {
    /// The classes that a wait belongs to, the narrowest first.
    pub fn of(wait: &Wait) -> impl Iterator<Item = Self> + use<> {
        let wait = *wait;
        [Self::Route(wait.route), Self::Hello, Self::First, Self::All]
            .into_iter()
            .filter(move |class| class.holds(&wait))
    }

    pub fn holds(self, wait: &Wait) -> bool {
        match (self, wait.kind) {
            (_, WaitKind::HealthCheck) => false,
            (class, WaitKind::Hello) => class == Self::Hello,
            (Self::Hello, _) => false,
            (Self::First, kind) => kind == WaitKind::FirstRequest,
            (Self::Route(route), _) => route == wait.route,
            (Self::All, _) => true,
        }
    }
}
