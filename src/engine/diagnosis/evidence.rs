//! What a verdict rests on, and what to do about it, before either is put into words.

use std::sync::Arc;

use super::{Culprit, Machine, Manner, Missing, Pile, Resource, Software};
use crate::base::endpoint::Host;
use crate::base::time::Span;
use crate::sensor::event::ServiceKind;

#[derive(Clone, Debug, PartialEq)]
pub enum Evidence {
    /// A whole sentence: from history, from a sensor's stream, or about the capture.
    Sentence(String),
    OneWay(Missing),
    NoBaseline,

    /// `count` is of the connections that were refused or unanswered, or of the overdue calls.
    Stopped {
        manner: Manner,
        lasted: Span,
        count: u64,
    },
    PastGrace(Span),
    WasDrained,
    KernelAnswers,
    HadServed {
        rate: f64,
        median: Span,
    },

    TurnedAway {
        share: f64,
        usual: Option<f64>,
        unanswered: u64,
        closed: u64,
        refused: u64,
        told: u64,
        span: Span,
    },
    AdmittedAreServed(Span),
    HoldsAtMost(u64),

    /// `wait` is the median of the late calls, or the longest if none `is_answered`.
    Late {
        calls: Calls,
        wait: Span,
        usual: Option<Span>,
        is_answered: bool,
        behind: Option<Blocker>,
    },
    Pile(Pile),
    NoQueue {
        settle_time: Span,
    },
    /// At least this many are served at once.
    Stretched(usize),
    Throughput {
        rate: f64,
        fallen_from: Option<f64>,
        waiting: u64,
        workers: Option<f64>,
    },
    NewRoute {
        route: String,
        rate: f64,
        usual: f64,
    },
    Brought {
        culprit: Culprit,
        of_connections: bool,
    },
    Resent {
        share: f64,
        usual: f64,
    },

    /// `name` is the commonest kind, where no HTTP status shows it.
    Errors {
        share: f64,
        usual: Option<f64>,
        count: u64,
        of: u64,
        span: Span,
        limited: bool,
        name: Option<&'static str>,
    },
    DisguisedErrors {
        size: u32,
    },

    Machine {
        figures: Machine,
        lacks: Option<Resource>,
    },
    KilledForMemory {
        ago: Span,
    },
    FullTable {
        table: KernelTable,
        used: f64,
    },
    ListenOverflows {
        count: u64,
        span: Span,
    },

    /// Of a victim. `stuck` is its late calls there, and `failing` those that fail a second.
    WaitsFor {
        service: String,
        root: Option<String>,
        stuck: f64,
        failing: f64,
    },
    /// Of a root: the servers that wait for it, and the harm at the one that visitors ask.
    Victims {
        servers: Vec<String>,
        front: String,
        harmed: u64,
        are_held: bool,
    },
}

/// The calls that a piece of evidence is about.
#[derive(Clone, Debug, PartialEq)]
pub enum Calls {
    Requests(Option<String>),
    FirstRequests,
    Handshakes,
    Operation(ServiceKind, Option<String>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Blocker {
    pub host: Host,
    pub statement: Option<Arc<str>>,
    pub holds_locks: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KernelTable {
    Files,
    Connections,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Advice {
    /// A whole sentence: from history, from a sensor's stream, or about the capture.
    Sentence(String),
    CheckMirror,
    MayBeRestarting,
    AfterCrash(Manner, Software),
    /// It is no server of the site's own.
    AskItsOwner,

    MoreConnections(Software),
    LongerBacklog(Software),
    MoreWorkers(Software),
    IdleConnections,
    NginxOpenFiles,
    StuckWorkers,
    OneThread,
    NoLongerBacklog,
    LookAtMachine,
    NoMoreWorkers,
    /// Workers that all wait longer for a database look like a busy machine.
    OrSomethingBehind,
    MoreOf(Resource),
    StolenCpu,
    LargerTable(KernelTable),
    LimitClient(Host),

    WhySlow(Software),
    EndBlocker(Blocker, Software),
    CheckPath,
    ReadErrorLog,
    CheckRateLimit,
    MendRoot(String),
}

impl<T: Into<String>> From<T> for Evidence {
    fn from(sentence: T) -> Self {
        Self::Sentence(sentence.into())
    }
}

impl<T: Into<String>> From<T> for Advice {
    fn from(sentence: T) -> Self {
        Self::Sentence(sentence.into())
    }
}
