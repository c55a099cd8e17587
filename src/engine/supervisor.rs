//! The half of the engine that follows the verdicts: pools, weights and incidents. A hub runs it over
//! the verdicts of its sensors.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::blame::Blame;
use super::incident_log::{IncidentLog, Line, Trouble};
use super::peers;
use super::{Cause, Changes, Incident, OUTSIDE, ServerStatus, Settings, Snapshot, Subject};
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, Time};
use crate::engine::Override;
use crate::engine::diagnosis::{Advice, Explanation, State};
use crate::engine::weights::Table;
use crate::sensor::event::ServiceKind;

/// Harm begins before its verdict, so an incident counts it from one to two of these earlier.
const HARM_LEAD: Span = Span::millis(2500);
/// A capture fault that lasts this long is an incident. A clock step is over sooner.
const BLIND_FOR: Span = Span::seconds(3);

/// Who shares traffic with whom changes slowly.
const PEERS_INTERVAL: Span = Span::seconds(2);

const POOL_ADVICE: &str = "Moving traffic cannot help. Add capacity, shed load, or look for a cause that the servers share, such as a database.";
const SENSOR_ADVICE: &str =
    "Check the sensor and how the traffic reaches it. What it watches gets no verdict from it until then.";

struct Known {
    state: State,
    name: Option<Arc<str>>,
    pool: Arc<str>,
    /// Two earlier readings of [`harm`].
    harmed: [[u64; 2]; 2],
}

pub struct Supervisor {
    settings: Arc<Settings>,
    table: Table,
    log: IncidentLog,
    blame: Blame,
    known: HashMap<Endpoint, Known, ahash::RandomState>,
    shelved: HashMap<Endpoint, Known, ahash::RandomState>,
    last_tick: Time,
    blind_since: Option<Time>,
    /// The explanations of pools' and sensors' incidents, kept while their words stay the same.
    notes: BTreeMap<Subject, Arc<Explanation>>,
}

impl Supervisor {
    pub fn new(settings: Arc<Settings>) -> Self {
        Self {
            table: Table::new(&settings.weights),
            settings,
            log: IncidentLog::default(),
            blame: Blame::default(),
            known: HashMap::default(),
            shelved: HashMap::default(),
            last_tick: Time::default(),
            blind_since: None,
            notes: BTreeMap::new(),
        }
    }

    pub fn reconfigure(&mut self, settings: Arc<Settings>) {
        self.table.reconfigure(&settings.weights);
        for (&server, known) in &mut self.known {
            (known.name, known.pool) = settings.name_and_pool(server);
        }
        self.settings = settings;
    }

    /// Pins or drains a server, or with `None` hands it back.
    pub fn set_override(&mut self, server: Endpoint, order: Option<Override>) {
        self.table.set_override(server, order);
    }

    /// Fills in each server's `name`, `pool` and `weight` and the `pools`, once a tick.
    pub fn handle_snapshot(&mut self, snapshot: &mut Snapshot) -> Changes {
        let now = snapshot.time;
        let passes = |step: Span| now.floor(step) > self.last_tick;
        let (ends_second, renews_harm, regroups) =
            (passes(Span::seconds(1)), passes(HARM_LEAD), passes(PEERS_INTERVAL));
        self.last_tick = now;

        self.blame.update(snapshot, |server| self.known.get(&server).map_or(0, |known| known.harmed[0][0]));
        if regroups {
            self.find_peers(snapshot);
        }
        let transitions = self.introduce(snapshot, renews_harm);
        self.table.update(snapshot);
        // Roots first, so that their victims can name them.
        let followed = snapshot
            .servers_and_services()
            .filter(|it| it.verdict.distress.is_some() || it.has_verdict() || self.log.knows(&it.subject()));
        let (roots, victims): (Vec<_>, Vec<_>) =
            followed.partition(|status| status.verdict.waits_for.is_none());
        for status in roots.into_iter().chain(victims) {
            self.follow_server(status, snapshot);
        }
        self.follow_pools_and_capture(snapshot);
        Changes { ends_second, transitions, incidents: self.log.announce(now, false), dropped: Vec::new() }
    }

    /// Opens (with the reason) or ends (with `None`) the incident of one of a hub's sensors. It shows in
    /// the next `Changes`.
    pub fn set_sensor_fault(&mut self, sensor: &str, fault: Option<&str>, now: Time) {
        self.note(Subject::Sensor(Some(sensor.into())), fault, now);
    }

    /// The server leaves the snapshot, and keeps its pool for when it is back.
    pub(super) fn shelve(&mut self, server: Endpoint) {
        self.shelved.extend(self.known.remove_entry(&server));
    }

    pub(super) fn forget(&mut self, server: Endpoint) {
        self.shelved.remove(&server);
    }

    pub(super) fn list_pools(&mut self, snapshot: &mut Snapshot) {
        self.table.list_pools(snapshot);
    }

    /// The revisions that have not been announced yet.
    pub(super) fn flush(&mut self) -> Vec<Incident> {
        self.log.announce(self.last_tick, true)
    }

    /// Names the servers, and returns those that are new or have changed state.
    fn introduce(&mut self, snapshot: &mut Snapshot, renews_harm: bool) -> Vec<(Endpoint, State)> {
        let mut transitions = Vec::new();
        for server in snapshot.servers.iter_mut().chain(&mut snapshot.services) {
            let (state, harmed) = (server.verdict.state, harm(server));
            let known = self.known.entry(server.server).or_insert_with(|| {
                if let Some(known) = self.shelved.remove(&server.server) {
                    return known;
                }
                transitions.push((server.server, state));
                let (name, pool) = self.settings.name_and_pool(server.server);
                let pool = if server.kind == ServiceKind::Web { pool } else { Arc::default() };
                Known { state, name, pool, harmed: [harmed; 2] }
            });
            if std::mem::replace(&mut known.state, state) != state {
                transitions.push((server.server, state));
                if !state.is_fault() {
                    known.harmed = [harmed; 2];
                }
            }
            // Harm that is in progress stays ahead of the readings, until it has an incident or is over.
            if renews_harm
                && server
                    .verdict
                    .distress
                    .is_none_or(|it| self.last_tick.since(it.since) > HARM_LEAD.times(8.0))
            {
                known.harmed = [known.harmed[1], harmed];
            }
            if !Arc::ptr_eq(&server.pool, &known.pool) {
                (server.name, server.pool) = (known.name.clone(), Arc::clone(&known.pool));
            }
        }
        if self.known.len() > snapshot.servers.len() + snapshot.services.len() {
            self.known.retain(|&server, _| snapshot.server_or_service(server).is_some());
        }
        transitions
    }

    fn find_peers(&mut self, snapshot: &Snapshot) {
        let has_no_pool = |status: &&ServerStatus| {
            self.settings.named(status.server).is_none_or(|named| named.pool.is_none())
        };
        let (outside, own): (Vec<_>, Vec<_>) =
            snapshot.servers.iter().filter(has_no_pool).partition(|status| self.is_outside(status));
        let pools =
            own.iter().zip(peers::pools(&own)).chain(outside.iter().map(|status| (status, OUTSIDE.into())));
        for (status, pool) in pools {
            // A server that has been drained shows no traffic to judge by, and stays where it was.
            let is_judged =
                status.recent.counts.requests > 0 && !status.has_verdict() || status.totals.responses == 0;
            if let Some(known) =
                self.known.get_mut(&status.server).filter(|known| is_judged && known.pool != pool)
            {
                known.pool = pool;
            }
        }
    }

    fn is_outside(&self, status: &ServerStatus) -> bool {
        peers::is_outside(status.server, &status.callers) && self.settings.named(status.server).is_none()
    }

    /// A web server's own verdict is an incident. So is any trouble that is the root of harm to visitors.
    fn follow_server(&mut self, status: &ServerStatus, snapshot: &Snapshot) {
        let (now, verdict) = (snapshot.time, &status.verdict);
        let before = self.known.get(&status.server).map_or([0; 2], |known| known.harmed[0]);
        let root = self.blame.roots.root_of(status.server, now).filter(|_| verdict.waits_for.is_some());
        let caused_by =
            root.and_then(|(root, _)| self.log.latest_of(&snapshot.server_or_service(root)?.subject(), now));
        let victims = self.blame.as_root(status, snapshot, &self.log);
        let counts = status.kind == ServiceKind::Web || victims.is_some() || caused_by.is_some();
        let cause = Blame::cause(status).filter(|&cause| cause != Cause::PacketLoss || victims.is_some());
        let cause = cause.or((victims.is_some() && verdict.error_burst.is_none()).then(|| {
            if verdict.distress.is_some_and(|it| it.failures > it.stuck) {
                Cause::ErrorBurst
            } else {
                Cause::Slow
            }
        }));
        let mut fault = cause.map(|cause| (cause, &verdict.explanation, status.severity()));
        let mut errors =
            verdict.error_burst.as_ref().map(|words| (Cause::ErrorBurst, words, verdict.excess_errors));
        if caused_by.is_some() {
            // A victim has one incident for as long as it suffers, whichever way it does.
            let is_open = |is_errors| self.log.is_open(&Line { subject: status.subject(), is_errors });
            let suffers =
                self.blame.is_harmed(status) && root.is_some_and(|(root, _)| self.blame.is_root(root));
            let trouble = fault.or(errors).or(suffers.then_some((Cause::Slow, &verdict.explanation, -1.0)));
            (fault, errors) =
                (trouble.filter(|_| is_open(false) || !is_open(true)), trouble.filter(|_| is_open(true)));
        }
        let mut victims = victims;
        for (is_errors, trouble) in [(false, fault), (true, errors)] {
            let line = Line { subject: status.subject(), is_errors };
            match trouble.filter(|_| counts) {
                // A victim waits the second that its root takes to be named.
                Some(_)
                    if root.is_some()
                        && caused_by.is_none()
                        && !self.log.is_open(&line)
                        && self.blame.is_pending(status.server, now) => {}
                Some((cause, explanation, severity)) => {
                    let mut explanation = match victims.take() {
                        Some(victims) => self.blame.root_words(status, explanation, victims, now),
                        None => Arc::clone(explanation),
                    };
                    if self.is_outside(status) {
                        Arc::make_mut(&mut explanation).advice = vec![Advice::AskItsOwner];
                    }
                    let kind = usize::from(is_errors && caused_by.is_none() && status.totals.inferred == 0);
                    let harmed = (harm(status)[kind], before[kind]);
                    let trouble = Trouble { cause, caused_by, explanation: &explanation, severity, harmed };
                    let pool = Some(Arc::clone(&status.pool)).filter(|pool| !pool.is_empty());
                    self.log.report(line.clone(), &trouble, now, || (status.label(), pool));
                }
                None => self.log.end(&line, now),
            }
            self.log.follow(&line, status, now);
        }
    }

    fn follow_pools_and_capture(&mut self, snapshot: &Snapshot) {
        let now = snapshot.time;
        for pool in snapshot.pools.iter().filter(|pool| pool.trouble.is_some()) {
            let subject = Subject::Pool(Arc::clone(&pool.name));
            self.note(subject.clone(), pool.trouble.as_deref(), now);
            self.log.sum_up(subject, &pool.servers);
        }
        let fault = snapshot.capture.fault.as_deref();
        self.blind_since = fault.map(|_| self.blind_since.unwrap_or(now));
        let has_lasted = self.blind_since.is_some_and(|since| now.since(since) >= BLIND_FOR);
        self.note(Subject::Sensor(None), fault.filter(|_| has_lasted), now);

        for subject in self.log.subjects() {
            let is_over = match &subject {
                Subject::Server(server) | Subject::Service(server) => {
                    snapshot.server_or_service(*server).is_none()
                }
                Subject::Pool(name) => {
                    !snapshot.pools.iter().any(|pool| pool.name == *name && pool.trouble.is_some())
                }
                Subject::Sensor(_) => false,
            };
            if is_over {
                self.log.end(&Line { subject: subject.clone(), is_errors: true }, now);
                self.note(subject, None, now);
            }
        }
    }

    /// Reports or ends the trouble of a subject that is explained by one sentence.
    fn note(&mut self, subject: Subject, trouble: Option<&str>, now: Time) {
        let line = Line { subject: subject.clone(), is_errors: false };
        let Some(why) = trouble else {
            self.notes.remove(&subject);
            return self.log.end(&line, now);
        };
        let (cause, advice, label, pool) = match &subject {
            Subject::Pool(name) => {
                (Cause::PoolTrouble, POOL_ADVICE, format!("pool {name}"), Some(Arc::clone(name)))
            }
            Subject::Sensor(Some(name)) => {
                (Cause::BlindSensor, SENSOR_ADVICE, format!("sensor {name}"), None)
            }
            _ => (Cause::BlindSensor, SENSOR_ADVICE, "the capture".into(), None),
        };
        let explanation = self.notes.entry(subject).or_default();
        if explanation.evidence.first().is_none_or(|said| *said != why.into()) {
            *explanation = Arc::new(Explanation {
                evidence: vec![why.into()],
                advice: vec![advice.into()],
                ..Explanation::default()
            });
        }
        self.log.report(
            line,
            &Trouble { cause, caused_by: None, explanation, severity: 0.0, harmed: (0, 0) },
            now,
            || (label, pool),
        );
    }
}

/// A server's running counts of harm: all of it, and the errors alone.
fn harm(server: &ServerStatus) -> [u64; 2] {
    [server.verdict.harmed, server.totals.errors() + server.totals.status_429]
}
