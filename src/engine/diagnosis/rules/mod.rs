//! The rules, one file for each kind of trouble. `docs/internals/diagnosis.md` gives them in words.

pub mod errors;
pub mod lift;
pub mod one_way;
pub mod order;
pub mod queue;
pub mod signs;
pub mod silence;
pub mod sockets;
pub mod stopped;

use super::baseline::Baseline;
use super::class::Class;
use super::machine::MachineReadings;
use super::recent::Recent;
use super::{State, Thresholds};
use crate::base::time::{Span, Time};
use crate::sensor::window::{Clients, Wait};

/// All that a rule may look at.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub now: Time,
    pub state: State,
    pub recent: &'a Recent,
    pub baseline: &'a Baseline,
    pub inside: &'a MachineReadings,
    pub thresholds: &'a Thresholds,
}

impl View<'_> {
    pub fn limit(&self, class: Class) -> Option<Span> {
        self.baseline.limit(class, self.thresholds)
    }

    /// Whether a wait is past a class's limit. A class of many routes is not slow because its visitors
    /// have moved to a route that always was.
    pub fn is_late(&self, class: Class, wait: &Wait, limit: Span) -> bool {
        let own_usual = || {
            self.baseline
                .usual(Class::Route(wait.route))
                .filter(|_| matches!(class, Class::All | Class::First))
        };
        wait.span() > limit && own_usual().is_none_or(|usual| wait.span() > usual.peak)
    }
}

/// A share of failures counts when chance would give it less than once in 60,000 windows.
const SURPRISE: f64 = 11.0;

/// Shares are tried over each of these windows, so that a busy server is judged within a second and
/// a quiet one at all.
const WINDOWS: [Span; 5] =
    [Span::seconds(1), Span::seconds(2), Span::seconds(5), Span::seconds(15), Span::seconds(45)];

/// One or two clients that are turned away while only others get in are behind a firewall rule.
fn is_blocklist(turned_away: &Clients, admitted: &Clients) -> bool {
    (1..=2).contains(&turned_away.at_least()) && admitted.at_least() > 0 && turned_away.is_disjoint(admitted)
}
