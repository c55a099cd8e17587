//! From incidents to alerts: flap damping, silences, and what counts as a recovery.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::alert::{Alert, Condition, Topic};
use super::{Situation, excuse, has_passed};
use crate::agent::alert::settings::Settings;
use crate::base::endpoint::Endpoint;
use crate::base::time::{Span, Time};
use crate::engine::diagnosis::State;
use crate::engine::{Incident, Snapshot};

/// Far more than one sensor has servers.
const MOST_ALERTS: usize = 10_000;
/// How long an alert waits for its subject to be seen again, and an ended one for its receivers.
const PATIENCE: Span = Span::seconds(24 * 3600);
/// A subject that relapses must stay well for twice its longest lull, up to this many `recover_after`.
const LONGEST_HOLD: f64 = 4.0;
/// A forgotten server that is still listed after this long has answered again.
const FORGETTING: Span = Span::seconds(10);

#[derive(Debug, Default)]
pub struct Tracker {
    pub alerts: BTreeMap<Topic, Alert>,
    /// Incidents that found the table full.
    pub discarded: u64,
    /// Whether anything has happened that a restart must remember.
    pub changed: bool,
    /// Alerts that have just been found to be under a silence, or to have an excuse.
    pub newly_quiet: Vec<Topic>,
    /// The servers that the engine is about to drop, and since when.
    pub forgotten: BTreeMap<Endpoint, Time>,
    /// Ended alerts that were still awaited when a new one took their place.
    pub replaced: Vec<Alert>,
}

impl Tracker {
    pub fn handle_incident(&mut self, incident: &Incident, now: Time) {
        let topic = Topic::of(incident);
        let is_full = self.alerts.len() >= MOST_ALERTS;
        match self.alerts.get_mut(&topic).filter(|alert| !alert.condition.is_over()) {
            Some(alert) if incident.to.is_none() => {
                self.changed |= (alert.incident, alert.cause) != (incident.id, incident.cause);
                if alert.condition == Condition::Calm {
                    alert.longest_lull = alert.longest_lull.max(now.since(alert.since));
                }
                if alert.incident != incident.id {
                    alert.silenced = false;
                }
                alert.absorb(incident);
                self.changed |= enter(alert, Condition::Troubled, now);
            }
            Some(alert) if alert.incident == incident.id && alert.condition != Condition::Unseen => {
                alert.absorb(incident)
            }
            // An ended incident comes again while its weight returns, which starts nothing.
            _ if incident.to.is_some() => {}
            _ if is_full => self.discarded += 1,
            _ => {
                self.replaced.extend(self.alerts.insert(topic, Alert::new(incident, now)));
                self.changed = true;
            }
        }
    }

    pub fn update(&mut self, situation: &Situation<'_>, settings: &Settings) {
        for incident in situation.open {
            self.handle_incident(incident, situation.now);
        }
        // Before the conditions, so that an incident that is already over is still heard of.
        self.list_victims(situation.open);
        self.apply_silences(situation, settings);
        let excused = excuse::review(&mut self.alerts, situation, settings);
        self.changed |= !excused.is_empty();
        self.newly_quiet.extend(excused.into_iter().filter(|topic| !self.alerts[topic].silenced));
        self.raise_voices();
        self.follow_conditions(situation);
        self.close_forgotten(situation);
        self.end_alerts(situation.now, settings);
    }

    /// Forgets the ended alerts that nobody waits for, and those that have waited too long.
    pub fn forget_ended(&mut self, now: Time, mut is_awaited: impl FnMut(&Alert, bool) -> bool) {
        let before = self.alerts.len();
        self.alerts.retain(|_, alert| {
            !alert.condition.is_over() || is_awaited(alert, has_passed(PATIENCE, alert.since, now))
        });
        self.changed |= self.alerts.len() != before;
    }

    /// A victim that recovers stays on its root's list. One that turns out to be none leaves it.
    fn list_victims(&mut self, open: &[Arc<Incident>]) {
        let roots: BTreeSet<u64> = open.iter().filter_map(|incident| incident.caused_by).collect();
        for root in open {
            let alert = self.alerts.get_mut(&Topic::of(root));
            let Some(alert) = alert.filter(|alert| roots.contains(&root.id) || !alert.victims.is_empty())
            else {
                continue;
            };
            let (victims, others): (Vec<_>, Vec<_>) =
                open.iter().partition(|other| other.caused_by == Some(root.id));
            alert.victims.retain(|listed| {
                let is_it = |incident: &&Arc<Incident>| incident.label == listed.label;
                victims.iter().any(is_it) || !others.iter().any(is_it)
            });
            for victim in victims {
                self.changed |= alert.add_victim(victim);
            }
        }
    }

    fn apply_silences(&mut self, situation: &Situation<'_>, settings: &Settings) {
        let is_silenced = |alert: &Alert| {
            let mut silences = settings.silences.iter().chain(situation.silences);
            silences.any(|silence| alert.is_covered_by(silence, situation.now))
        };
        // A pool that is in trouble only through servers under maintenance is under maintenance too.
        let mut all_silenced: BTreeMap<Arc<str>, bool> = BTreeMap::new();
        for alert in self.alerts.values().filter(|alert| alert.condition == Condition::Troubled) {
            if let (Some(_), Some(pool)) = (alert.topic.server(), &alert.pool) {
                *all_silenced.entry(pool.clone()).or_insert(true) &= is_silenced(alert);
            }
        }
        for alert in self.alerts.values_mut().filter(|alert| !alert.condition.is_over()) {
            let through_servers = match &alert.topic {
                Topic::Pool(pool) if alert.condition == Condition::Troubled => {
                    // Its incident may outlast those of its servers by a moment.
                    all_silenced.get(pool).copied().unwrap_or(alert.silenced && alert.loudest.is_none())
                }
                _ => false,
            };
            let silenced = through_servers || is_silenced(alert);
            if silenced && !alert.silenced && alert.condition == Condition::Troubled {
                self.newly_quiet.push(alert.topic.clone());
            }
            alert.silenced = silenced;
        }
    }

    fn raise_voices(&mut self) {
        for alert in self.alerts.values_mut() {
            let severity = Some(alert.severity_of_cause());
            if !alert.is_quiet() && alert.condition == Condition::Troubled && severity > alert.loudest {
                alert.loudest = severity;
                self.changed = true;
            }
        }
    }

    fn close_forgotten(&mut self, situation: &Situation<'_>) {
        let Situation { now, snapshot, .. } = *situation;
        self.forgotten.retain(|_, since| !has_passed(FORGETTING, *since, now));
        let is_gone =
            |server| self.forgotten.contains_key(&server) && snapshot.server_or_service(server).is_none();
        let mut emptied = Vec::new();
        for alert in self.alerts.values_mut().filter(|alert| alert.condition == Condition::Unseen) {
            if alert.topic.server().is_some_and(is_gone) {
                self.changed |= enter(alert, Condition::Abandoned, now);
                emptied.extend(
                    alert.pool.clone().filter(|name| snapshot.pools.iter().all(|pool| pool.name != *name)),
                );
            }
        }
        for pool in emptied {
            let alert =
                self.alerts.get_mut(&Topic::Pool(pool)).filter(|alert| alert.condition == Condition::Unseen);
            self.changed |= alert.is_some_and(|alert| enter(alert, Condition::Abandoned, now));
        }
    }

    fn follow_conditions(&mut self, situation: &Situation<'_>) {
        let Situation { now, snapshot, open, .. } = *situation;
        let troubled: BTreeSet<Topic> = open.iter().map(|incident| Topic::of(incident)).collect();
        for alert in self.alerts.values_mut().filter(|alert| !alert.condition.is_over()) {
            alert.follow_weight(snapshot);
            if troubled.contains(&alert.topic) {
                continue;
            }
            let is_seen = is_in_sight(&alert.topic, snapshot);
            if is_seen {
                alert.to.get_or_insert(snapshot.time);
            } else if alert.condition == Condition::Troubled {
                // The incident ended with the capture, not with the trouble.
                alert.to = None;
            }
            self.changed |= enter(alert, if is_seen { Condition::Calm } else { Condition::Unseen }, now);
        }
    }

    fn end_alerts(&mut self, now: Time, settings: &Settings) {
        let hold = |alert: &Alert| {
            let least = settings.recover_after;
            alert.longest_lull.times(2.0).clamp(least, least.times(LONGEST_HOLD).max(least))
        };
        let has_recovered = |alert: &Alert| has_passed(hold(alert), alert.since, now);
        let settling: Vec<Arc<str>> = (self.alerts.values())
            .filter(|alert| alert.topic.server().is_some())
            .filter(|alert| alert.condition == Condition::Calm && !has_recovered(alert))
            .filter_map(|alert| alert.pool.clone())
            .collect();
        // A pool waits a while for its servers, so that their recoveries make one message.
        let waits = |alert: &Alert| {
            matches!(&alert.topic, Topic::Pool(pool) if settling.contains(pool))
                && !has_passed(hold(alert).times(2.0), alert.since, now)
        };
        for alert in self.alerts.values_mut() {
            let ending = match alert.condition {
                Condition::Calm if has_recovered(alert) && !waits(alert) => Condition::Recovered,
                Condition::Unseen if has_passed(PATIENCE, alert.since, now) => Condition::Abandoned,
                _ => continue,
            };
            self.changed |= enter(alert, ending, now);
        }
    }
}

/// Whether that is a change.
fn enter(alert: &mut Alert, condition: Condition, now: Time) -> bool {
    let is_change = alert.condition != condition;
    if is_change {
        (alert.condition, alert.since) = (condition, now);
    }
    is_change
}

/// Whether the lack of an incident means that the subject is well.
pub fn is_in_sight(topic: &Topic, snapshot: &Snapshot) -> bool {
    let is_judged = |server: &Endpoint| {
        snapshot.server_or_service(*server).is_some_and(|status| {
            // A dead server is `running` to an agent that has just started, but it has sent nothing.
            let state = status.verdict.state;
            state != State::Unknown && !state.is_stopped() && status.totals.packets_out > 0
        })
    };
    let can_see = snapshot.time != Time::default() && snapshot.capture.fault.is_none();
    match topic {
        Topic::Sensor(Some(_)) => snapshot.time != Time::default(),
        Topic::Sensor(None) => can_see,
        Topic::Server(server) | Topic::Errors(server) => can_see && is_judged(server),
        Topic::Pool(name) => {
            can_see
                && snapshot.pools.iter().any(|pool| pool.name == *name && pool.servers.iter().any(is_judged))
        }
    }
}
