//! The half of the engine that follows the verdicts: pools, weights and incidents. A hub runs it over
//! the verdicts of its sensors.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::incident_log::{IncidentLog, Line, Trouble};
use super::{Cause, Changes, Incident, ServerStatus, Settings, Snapshot, Subject};
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, Time};
use crate::engine::Override;
use crate::engine::diagnosis::{Explanation, State};
use crate::engine::weights::Table;

/// Harm begins before its verdict, so an incident counts it from one to two of these earlier.
const HARM_LEAD: Span = Span::millis(2500);
/// A capture fault that lasts this long is an incident. A clock step is over sooner.
const BLIND_FOR: Span = Span::seconds(3);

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
    known: HashMap<Endpoint, Known, ahash::RandomState>,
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
            known: HashMap::default(),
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
        let (ends_second, renews_harm) = (passes(Span::seconds(1)), passes(HARM_LEAD));
        self.last_tick = now;

        let transitions = self.introduce(snapshot, renews_harm);
        self.table.update(snapshot);
        let is_quiet = self.log.is_empty();
        for server in &snapshot.servers {
            if !is_quiet || server.verdict.state.is_fault() || server.verdict.error_burst.is_some() {
                self.follow_server(server, now);
            }
        }
        self.follow_pools_and_capture(snapshot);
        Changes { ends_second, transitions, incidents: self.log.announce(now, false) }
    }

    /// Opens (with the reason) or ends (with `None`) the incident of one of a hub's sensors. It shows in
    /// the next `Changes`.
    pub fn set_sensor_fault(&mut self, sensor: &str, fault: Option<&str>, now: Time) {
        self.note(Subject::Sensor(Some(sensor.into())), fault, now);
    }

    /// The revisions that have not been announced yet.
    pub(super) fn flush(&mut self) -> Vec<Incident> {
        self.log.announce(self.last_tick, true)
    }

    /// Names the servers, and returns those that are new or have changed state.
    fn introduce(&mut self, snapshot: &mut Snapshot, renews_harm: bool) -> Vec<(Endpoint, State)> {
        let mut transitions = Vec::new();
        for server in &mut snapshot.servers {
            let (state, harmed) = (server.verdict.state, harm(server));
            let known = self.known.entry(server.server).or_insert_with(|| {
                transitions.push((server.server, state));
                let (name, pool) = self.settings.name_and_pool(server.server);
                Known { state, name, pool, harmed: [harmed; 2] }
            });
            if std::mem::replace(&mut known.state, state) != state {
                transitions.push((server.server, state));
                if !state.is_fault() {
                    known.harmed = [harmed; 2];
                }
            }
            if renews_harm {
                known.harmed = [known.harmed[1], harmed];
            }
            if !Arc::ptr_eq(&server.pool, &known.pool) {
                (server.name, server.pool) = (known.name.clone(), Arc::clone(&known.pool));
            }
        }
        if self.known.len() > snapshot.servers.len() {
            self.known.retain(|&server, _| snapshot.server(server).is_some());
        }
        transitions
    }

    fn follow_server(&mut self, server: &ServerStatus, now: Time) {
        let verdict = &server.verdict;
        let before = self.known.get(&server.server).map_or([0; 2], |known| known.harmed[0]);
        let fault = verdict
            .state
            .is_fault()
            .then(|| (Cause::State(verdict.state), &verdict.explanation, server.severity()));
        let errors = verdict
            .error_burst
            .as_ref()
            .map(|explanation| (Cause::ErrorBurst, explanation, verdict.excess_errors));
        for (is_errors, trouble) in [(false, fault), (true, errors)] {
            let line = Line { subject: Subject::Server(server.server), is_errors };
            match trouble {
                Some((cause, explanation, severity)) => {
                    let harmed = (harm(server)[usize::from(is_errors)], before[usize::from(is_errors)]);
                    let trouble = Trouble { cause, explanation, severity, harmed };
                    self.log.report(line.clone(), &trouble, now, || {
                        (server.label(), Some(Arc::clone(&server.pool)))
                    });
                }
                None => self.log.end(&line, now),
            }
            self.log.follow(&line, server, now);
        }
    }

    fn follow_pools_and_capture(&mut self, snapshot: &Snapshot) {
        let now = snapshot.time;
        for pool in snapshot.pools.iter().filter(|pool| pool.trouble.is_some()) {
            self.note(Subject::Pool(Arc::clone(&pool.name)), pool.trouble.as_deref(), now);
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
        self.log.report(line, &Trouble { cause, explanation, severity: 0.0, harmed: (0, 0) }, now, || {
            (label, pool)
        });
    }
}

/// A server's running counts of harm: all of it, and the errors alone.
fn harm(server: &ServerStatus) -> [u64; 2] {
    [server.verdict.harmed, server.totals.status_5xx]
}
