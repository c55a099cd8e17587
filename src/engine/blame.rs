//! Tells victims from roots: which troubles are incidents, whose fault each is, and in what words.

use std::collections::HashMap;
use std::sync::Arc;

use super::diagnosis::{Advice, Confidence, Degradation, Evidence, Explanation, State};
use super::incident_log::IncidentLog;
use super::roots::Roots;
use super::{Cause, ServerStatus, Snapshot};
use crate::base::endpoint::Endpoint;
use crate::base::time::{SECOND, Time};
use crate::sensor::event::ServiceKind;

/// Trouble behind a web server that has no verdict itself counts once it has harmed this many requests.
const HARMED: u64 = 5;

/// What is said of one server in trouble.
struct Case {
    /// Its count of harm when the trouble began.
    harmed_before: u64,
    /// Its words as a victim or as a root, and when they were chosen.
    words: Option<(Time, Arc<Explanation>)>,
    state: (State, Time),
    is_root: bool,
    /// As a root: the most visitors' requests that it has been seen to harm.
    harmed_at_front: u64,
}

#[derive(Default)]
pub(super) struct Blame {
    pub roots: Roots,
    cases: HashMap<Endpoint, Case>,
}

impl Blame {
    /// Finds the roots, and rewrites the verdicts of their victims. `harmed_before` gives a server's count of
    /// harm from just before now.
    pub fn update(&mut self, snapshot: &mut Snapshot, harmed_before: impl Fn(Endpoint) -> u64) {
        let now = snapshot.time;
        self.roots.update(snapshot);
        self.cases.retain(|&server, _| {
            snapshot.server_or_service(server).is_some_and(|it| it.verdict.distress.is_some())
        });
        for status in snapshot.servers_and_services().filter(|status| status.verdict.distress.is_some()) {
            let state = (status.verdict.state, status.verdict.since);
            self.cases.entry(status.server).or_insert_with(|| Case {
                harmed_before: harmed_before(status.server),
                words: None,
                state,
                is_root: false,
                harmed_at_front: 0,
            });
        }
        let victims: Vec<_> = self
            .cases
            .keys()
            .filter_map(|&server| Some((server, self.as_victim(server, snapshot)?)))
            .collect();
        for (server, words) in victims {
            let mut all = snapshot.servers.iter_mut().chain(&mut snapshot.services);
            let Some((status, case)) =
                all.find(|status| status.server == server).zip(self.cases.get_mut(&server))
            else {
                continue;
            };
            let verdict = &mut status.verdict;
            // Its workers are all waiting, which is neither a crash nor its machine's fault.
            let state = match verdict.state {
                State::Crash | State::SystemShortage => State::ProcessShortage,
                own => own,
            };
            case.state = if case.state.0 == state { case.state } else { (state, now) };
            (verdict.state, verdict.since) = case.state;
            case.words = case
                .words
                .take()
                .filter(|(chosen, _)| now.since(*chosen) < SECOND)
                .or(Some((now, Arc::new(words))));
            verdict.explanation = case.words.as_ref().map(|(_, words)| Arc::clone(words)).unwrap_or_default();
            verdict.error_burst = verdict.error_burst.take().map(|_| Arc::clone(&verdict.explanation));
            (verdict.capacity, verdict.headroom) = (
                verdict
                    .capacity
                    .filter(|it| verdict.distress.is_some_and(|distress| it.measured_at < distress.since)),
                None,
            );
        }
    }

    fn as_victim(&self, server: Endpoint, snapshot: &Snapshot) -> Option<Explanation> {
        let own = &snapshot.server_or_service(server)?.verdict;
        let (service, dependency) = self.roots.strongest(server)?;
        let (root, _) = self.roots.root_of(server, snapshot.time)?;
        let label = |endpoint| snapshot.server_or_service(endpoint).map(ServerStatus::label);
        let (stuck, failing) = (dependency.edge.stuck, dependency.edge.failing);
        Some(Explanation {
            evidence: vec![Evidence::WaitsFor {
                service: label(service)?,
                root: label(root).filter(|_| root != service),
                stuck,
                failing,
            }],
            advice: vec![Advice::MendRoot(label(root)?)],
            routes: own
                .error_burst
                .as_ref()
                .filter(|_| own.explanation.routes.is_empty())
                .unwrap_or(&own.explanation)
                .routes
                .clone(),
            confidence: if own.usual.is_some() { Confidence::High } else { Confidence::Low },
            ..Explanation::default()
        })
    }

    /// Whether a victim's root has yet to stand long enough to be named.
    pub fn is_pending(&self, server: Endpoint, now: Time) -> bool {
        self.roots.root_of(server, now).is_some_and(|(_, is_named)| !is_named)
    }

    fn harmed(&self, status: &ServerStatus) -> u64 {
        self.cases
            .get(&status.server)
            .map_or(0, |case| status.verdict.harmed.saturating_sub(case.harmed_before))
    }

    /// Whether its present trouble has harmed enough requests to count.
    pub fn is_harmed(&self, status: &ServerStatus) -> bool {
        self.harmed(status) >= HARMED
    }

    pub fn is_root(&self, server: Endpoint) -> bool {
        self.cases.get(&server).is_some_and(|case| case.is_root)
    }

    /// What a server's own verdict is an incident of, other than errors.
    pub fn cause(status: &ServerStatus) -> Option<Cause> {
        match (status.verdict.state, status.verdict.degradation) {
            (state, _) if state.is_fault() => Some(Cause::State(state)),
            (_, Some(Degradation::Slow)) => Some(Cause::Slow),
            (_, Some(Degradation::PacketLoss)) => Some(Cause::PacketLoss),
            _ => None,
        }
    }

    /// Where visitors are harmed because of this server or service and of nothing below it: what it does to them.
    pub fn as_root(
        &mut self,
        status: &ServerStatus,
        snapshot: &Snapshot,
        log: &IncidentLog,
    ) -> Option<Evidence> {
        if self.roots.is_empty() || self.roots.strongest(status.server).is_some() {
            return None;
        }
        let victims = self.roots.victims_of(status.server, snapshot.time);
        let victims: Vec<_> =
            victims.into_iter().filter_map(|victim| snapshot.server_or_service(victim)).collect();
        let web = victims.iter().filter(|victim| victim.kind == ServiceKind::Web);
        let front = web.clone().next_back()?;
        let matters =
            web.clone().any(|victim| victim.has_verdict() || status.has_verdict() && self.is_harmed(victim));
        let waits_directly = |victim: &&&ServerStatus| {
            self.roots.of(victim.server).any(|(service, _)| service == status.server)
        };
        let direct = victims.iter().filter(waits_directly);
        let harmed = log.harmed(front.subject()).unwrap_or_else(|| self.harmed(front));
        let case = self.cases.get_mut(&status.server)?;
        case.is_root |= matters;
        case.harmed_at_front = case.harmed_at_front.max(harmed);
        case.is_root.then(|| Evidence::Victims {
            // A proxy before a full server has no workers to hold.
            are_held: !status.kind.makes_pages()
                && direct.clone().all(|victim| {
                    victim.verdict.state == State::ProcessShortage && victim.kind.makes_pages()
                }),
            servers: direct.map(|victim| victim.label()).collect(),
            front: front.label(),
            harmed: case.harmed_at_front,
        })
    }

    /// A root's own evidence, with what it does to its victims.
    pub fn root_words(
        &mut self,
        status: &ServerStatus,
        own: &Explanation,
        victims: Evidence,
        now: Time,
    ) -> Arc<Explanation> {
        let compose = || {
            let mut words = own.clone();
            words.evidence.push(victims);
            if words.advice.is_empty() {
                words.advice.push(Advice::WhySlow(super::diagnosis::Software::Any(status.kind)));
            }
            (now, Arc::new(words))
        };
        let Some(case) = self.cases.get_mut(&status.server) else { return compose().1 };
        case.words.take_if(|(chosen, words)| {
            now.since(*chosen) >= SECOND || words.evidence.first() != own.evidence.first()
        });
        Arc::clone(&case.words.get_or_insert_with(compose).1)
    }
}
