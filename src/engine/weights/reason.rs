//! Why a weight is what it is.

use super::Reading;
use super::breaker::Trip;
use crate::base::text::{per_second, percent};
use crate::engine::diagnosis::State;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Reason {
    #[default]
    Healthy,
    /// The capture cannot support a verdict.
    Blind,
    Out(Trip),
    Probing(Trip),
    Returning,
    Hesitating,
    Queueing,
    /// With the responses a second that it carried when it last queued.
    Limited(f64),
    /// With the share of its work that fails.
    Failing(f64),
    /// With its usual response time as a multiple of its peers'.
    Slow(f64),
    /// It is in trouble, but its peers are no better off.
    NoBetterPeer,
    /// Its peers wait for the same service.
    Victim,
    Floor,
    Pinned,
    Drained,
    /// An order that would leave the pool with no server.
    LastServer,
}

impl Reason {
    pub fn describe(self, reading: &Reading) -> String {
        let fault = reading.state.is_fault().then_some(reading.state);
        let in_state = |text: &str| fault.map_or_else(|| text.to_owned(), |state| format!("{state}: {text}"));
        match self {
            Self::Healthy => "healthy".into(),
            Self::Blind => "neutral: the capture cannot support a verdict".into(),
            Self::Out(trip) => format!("{}: out of use", symptom(trip, fault)),
            Self::Probing(trip) => format!("{}: testing it with a few requests", symptom(trip, fault)),
            Self::Returning => "recovered: returning by a ramp".into(),
            Self::Hesitating => in_state("returning, but not answering: the ramp waits"),
            Self::Queueing => in_state("it gets more than it can serve"),
            Self::Limited(rate) => {
                in_state(&format!("held below the {} at which it filled up", per_second(rate)))
            }
            Self::Failing(share) => in_state(&format!("{} of its requests fail", percent(share))),
            Self::Slow(ratio) => in_state(&format!("{ratio:.1} times as slow as its peers")),
            Self::NoBetterPeer => in_state("moving its traffic would not help"),
            Self::Victim => "unchanged: its peers wait for the same service".into(),
            Self::Floor => in_state("held at the floor, since too few other servers are well"),
            Self::Pinned => "pinned by an operator".into(),
            Self::Drained => "drained by an operator".into(),
            Self::LastServer => {
                "held at the floor against an operator's order: no other server is left".into()
            }
        }
    }
}

fn symptom(trip: Trip, fault: Option<State>) -> String {
    match (fault, trip) {
        (Some(state), _) => state.to_string(),
        (None, Trip::Stalled) => "not answering".into(),
        (None, Trip::Stopped) => "it had stopped".into(),
        (None, Trip::Failing) => "most requests fail".into(),
    }
}
