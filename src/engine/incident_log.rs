//! Opens, revises and ends incidents as the verdicts change.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::{Cause, Incident, ServerStatus, Subject, WeightChange};
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, Time};
use crate::engine::diagnosis::{Evidence, Explanation, State};

/// An incident whose cause stays the same is announced again at most this often.
const REVISION_INTERVAL: Span = Span::seconds(2);
/// After an incident ends, its server's weight is followed until it is back, but no longer than this.
const AFTERMATH: Span = Span::seconds(300);
/// A weight's step is noted if it is this large, reaches an end of the scale, or has lasted `SETTLED`.
const NOTABLE_STEP: u8 = 20;
const SETTLED: Span = Span::seconds(10);
const VICTIMS_LINGER: Span = Span::seconds(60);
const MAX_WEIGHT_CHANGES: usize = 40;

/// A server can have a fault and an error burst at once, so each has its own line in the log.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Line {
    pub subject: Subject,
    pub is_errors: bool,
}

/// The trouble that a line is in now.
pub(super) struct Trouble<'a> {
    pub cause: Cause,
    pub caused_by: Option<u64>,
    pub explanation: &'a Arc<Explanation>,
    /// The incident keeps the explanation of its worst moment.
    pub severity: f64,
    /// The subject's running count of harm, and what it was just before the trouble.
    pub harmed: (u64, u64),
}

struct Entry {
    incident: Incident,
    harmed_before: u64,
    worst: f64,
    /// The ticks for which each cause has held.
    held: Vec<(Cause, u32)>,
    announced: Time,
    is_revised: bool,
}

impl Entry {
    fn raise_harm_at_front(&mut self, is_front: impl Fn(&str) -> bool, latest: u64) {
        let explanation = &mut self.incident.explanation;
        if matches!(explanation.evidence.last(), Some(Evidence::Victims { front, harmed, .. }) if is_front(front) && *harmed < latest)
            && let Some(Evidence::Victims { harmed, .. }) = Arc::make_mut(explanation).evidence.last_mut()
        {
            (*harmed, self.is_revised) = (latest, true);
        }
    }
}

#[derive(Default)]
pub(super) struct IncidentLog {
    entries: BTreeMap<Line, Entry>,
    /// Each subject's latest incident, which its victims may outlast.
    latest: BTreeMap<Subject, (u64, Time)>,
    last_id: u64,
    announcements: Vec<Incident>,
}

impl IncidentLog {
    pub fn knows(&self, subject: &Subject) -> bool {
        !self.entries.is_empty()
            && [false, true]
                .iter()
                .any(|&is_errors| self.entries.contains_key(&Line { subject: subject.clone(), is_errors }))
    }

    pub fn is_open(&self, line: &Line) -> bool {
        self.entries.get(line).is_some_and(|entry| entry.incident.to.is_none())
    }

    /// The requests that the subject's open incident has harmed.
    pub fn harmed(&self, subject: Subject) -> Option<u64> {
        let lines = [(subject.clone(), false), (subject, true)]
            .map(|(subject, is_errors)| Line { subject, is_errors });
        let incidents = lines.iter().filter_map(|line| Some(&self.entries.get(line)?.incident));
        incidents.filter(|incident| incident.to.is_none()).map(|incident| incident.harmed).max()
    }

    /// The subject's open incident, or one that has just ended.
    pub fn latest_of(&self, subject: &Subject, now: Time) -> Option<u64> {
        self.latest.get(subject).filter(|(_, last)| now.since(*last) < VICTIMS_LINGER).map(|&(id, _)| id)
    }

    /// A pool's incident has harmed what its servers' have, and is a victim if they all are.
    pub fn sum_up(&mut self, pool: Subject, servers: &[Endpoint]) {
        let of_server = |&server| {
            [false, true]
                .map(|is_errors| self.entries.get(&Line { subject: Subject::Server(server), is_errors }))
        };
        let incidents =
            servers.iter().map(|server| of_server(server).into_iter().flatten().map(|entry| &entry.incident));
        let harmed: u64 = incidents.clone().filter_map(|own| own.map(|incident| incident.harmed).max()).sum();
        let caused_by = incidents.flatten().map(|incident| incident.caused_by).min().flatten();
        if let Some(entry) = self.entries.get_mut(&Line { subject: pool, is_errors: false }) {
            let incident = &mut entry.incident;
            entry.is_revised |= harmed > incident.harmed || caused_by != incident.caused_by;
            (incident.harmed, incident.caused_by) = (harmed.max(incident.harmed), caused_by);
        }
    }

    pub fn subjects(&self) -> Vec<Subject> {
        self.entries.keys().map(|line| line.subject.clone()).collect()
    }

    /// `name` gives the label and the pool of a new incident.
    pub fn report(
        &mut self,
        line: Line,
        trouble: &Trouble<'_>,
        now: Time,
        name: impl FnOnce() -> (String, Option<Arc<str>>),
    ) {
        let Some(entry) = self.entries.get_mut(&line).filter(|entry| entry.incident.to.is_none()) else {
            return self.open(line, trouble, now, name());
        };
        let incident = &mut entry.incident;
        if !line.is_errors || self.latest.get(&line.subject).is_none_or(|&(_, open)| open < now) {
            self.latest.insert(line.subject.clone(), (incident.id, now));
        }
        if line.subject.endpoint().is_some() && incident.caused_by != trouble.caused_by {
            // A trouble that outlasts its root by long is its own, and nobody has been told of it yet.
            if trouble.caused_by.is_none() {
                self.end(&line, now);
                return self.open(line, trouble, now, name());
            }
            (incident.caused_by, entry.is_revised, entry.announced) =
                (trouble.caused_by, true, Time::default());
            (entry.held, entry.worst) = (Vec::new(), f64::MIN);
        }
        let harmed = trouble.harmed.0.saturating_sub(entry.harmed_before).max(incident.harmed);
        entry.is_revised |= harmed != incident.harmed;
        incident.harmed = harmed;
        // A stop renames an incident at once and for good. Otherwise it is named for what has held longest.
        let is_stop = |cause| matches!(cause, Cause::State(state) if State::is_stopped(state));
        match entry.held.iter_mut().find(|(cause, _)| *cause == trouble.cause) {
            Some((_, ticks)) => *ticks += 1,
            None => entry.held.push((trouble.cause, 1)),
        }
        let ticks = |wanted| entry.held.iter().find(|(cause, _)| *cause == wanted).map(|&(_, ticks)| ticks);
        let renames = is_stop(trouble.cause)
            || ticks(incident.cause)
                .is_none_or(|held| !is_stop(incident.cause) && Some(held) < ticks(trouble.cause));
        if trouble.cause != incident.cause && renames {
            (incident.cause, entry.worst, entry.announced) = (trouble.cause, f64::MIN, Time::default());
        }
        if trouble.cause == incident.cause
            && trouble.severity >= entry.worst
            && !Arc::ptr_eq(&incident.explanation, trouble.explanation)
        {
            (incident.explanation, entry.worst, entry.is_revised) =
                (Arc::clone(trouble.explanation), trouble.severity, true);
        }
        // The harm to its victims goes on adding up after the worst moment.
        let label = trouble.caused_by.map(|root| (root, incident.label.clone()));
        if let Some(&Evidence::Victims { harmed, .. }) = trouble.explanation.evidence.last() {
            entry.raise_harm_at_front(|_| true, harmed);
        }
        // And after the root's end, while their backlog lasts.
        if let Some((root, label)) = label
            && let Some(root) = self.entries.values_mut().find(|entry| entry.incident.id == root)
        {
            root.raise_harm_at_front(|front| front == label, harmed);
        }
    }

    fn open(
        &mut self,
        line: Line,
        trouble: &Trouble<'_>,
        now: Time,
        (label, pool): (String, Option<Arc<str>>),
    ) {
        self.last_id = (self.last_id + 1).max((now.0 / 1000).max(0).unsigned_abs());
        self.latest.retain(|_, (_, last)| now.since(*last) < VICTIMS_LINGER);
        self.latest.insert(line.subject.clone(), (self.last_id, now));
        let (harmed, harmed_before) = trouble.harmed;
        let incident = Incident {
            id: self.last_id,
            subject: line.subject.clone(),
            label,
            pool,
            cause: trouble.cause,
            caused_by: trouble.caused_by,
            from: now,
            to: None,
            explanation: Arc::clone(trouble.explanation),
            capacity: None,
            harmed: harmed.saturating_sub(harmed_before),
            weights: Vec::new(),
        };
        let entry = Entry {
            incident,
            harmed_before,
            held: Vec::new(),
            worst: f64::MIN,
            announced: Time::default(),
            is_revised: true,
        };
        let earlier = self.entries.insert(line, entry);
        self.announcements.extend(earlier.filter(|entry| entry.is_revised).map(|entry| entry.incident));
    }

    pub fn end(&mut self, line: &Line, now: Time) {
        if let Some(entry) = self.entries.get_mut(line).filter(|entry| entry.incident.to.is_none()) {
            (entry.incident.to, entry.is_revised, entry.announced) = (Some(now), true, Time::default());
        }
    }

    /// Notes the capacity and the weight of the line's server.
    pub fn follow(&mut self, line: &Line, server: &ServerStatus, now: Time) {
        let Some(entry) = self.entries.get_mut(line) else { return };
        let incident = &mut entry.incident;
        if incident.to.is_none() && matches!(incident.cause, Cause::State(state) if State::is_shortage(state))
        {
            incident.capacity =
                server.verdict.capacity.filter(|capacity| capacity.measured_at >= incident.from);
        }
        let weight = server.weight.value;
        let (last_time, last) =
            incident.weights.last().map_or((Time::default(), 100), |change| (change.time, change.weight));
        let is_notable = weight.abs_diff(last) >= NOTABLE_STEP
            || matches!(weight, 0 | 100)
            || now.since(last_time) >= SETTLED;
        let is_lowest_yet = incident.weights.iter().all(|change| weight < change.weight);
        if weight == last || server.weight.probing || !(is_notable || is_lowest_yet) {
            return;
        }
        if !is_notable && incident.weights.len() > 1 {
            // A weight that is still sliding down is one step.
            incident.weights.pop();
        } else if incident.weights.len() == MAX_WEIGHT_CHANGES {
            // The first steps and the last tell the story.
            incident.weights.remove(MAX_WEIGHT_CHANGES / 2);
        }
        incident.weights.push(WeightChange { time: now, weight, reason: Arc::clone(&server.weight.reason) });
        entry.is_revised = true;
    }

    /// The incidents that are due to be announced, the oldest first.
    pub fn announce(&mut self, now: Time, is_last: bool) -> Vec<Incident> {
        let open =
            self.entries.values().map(|entry| &entry.incident).filter(|incident| incident.to.is_none());
        let roots: BTreeSet<u64> = open.filter_map(|victim| victim.caused_by).collect();
        self.entries.retain(|_, entry| {
            let incident = &entry.incident;
            let is_back = incident.weights.last().is_none_or(|change| change.weight == 100);
            let is_over = incident.to.is_some_and(|to| is_back || now.since(to) >= AFTERMATH)
                && !roots.contains(&incident.id);
            if entry.is_revised && (is_over || is_last || now.since(entry.announced) >= REVISION_INTERVAL) {
                self.announcements.push(incident.clone());
                (entry.announced, entry.is_revised) = (now, false);
            }
            !is_over
        });
        self.announcements.sort_by_key(|incident| incident.id);
        std::mem::take(&mut self.announcements)
    }
}
