//! The trouble that is recorded and wakes nobody: a victim's, planned work, and a stop that harms nobody.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::alert::{Alert, Condition, Excuse, Topic};
use super::mailbox::Alerts;
use super::{Situation, has_passed};
use crate::agent::alert::settings::Settings;
use crate::base::time::Span;
use crate::engine::diagnosis::State;
use crate::engine::{Cause, ServerStatus};

/// A victim takes a moment to work off its queue after its root has recovered, and a server that is
/// back from maintenance to be seen alive. An excuse therefore outlasts its reason by this long.
const GRACE: Span = Span::seconds(20);
/// A server that has had no packet for this long is no help to its pool.
const IDLE: Span = Span::seconds(60);

/// Gives each open alert its excuse, or takes it away, and returns the topics that have just got one.
/// An alert whose trouble is over keeps the one that it had.
pub fn review(alerts: &mut Alerts, situation: &Situation<'_>, settings: &Settings) -> Vec<Topic> {
    let mut excused = Vec::new();
    let mut settle = |alert: &mut Alert, reason: Option<Excuse>, is_harmless: bool| {
        if reason.is_some() {
            alert.excused_at = situation.now;
        }
        let lingers = |excuse: &Excuse| {
            alert.condition != Condition::Troubled
                || (*excuse != Excuse::Harmless && !has_passed(GRACE, alert.excused_at, situation.now))
        };
        let excuse = reason.or(alert.excuse.filter(lingers)).or(is_harmless.then_some(Excuse::Harmless));
        if alert.excuse.is_none() && excuse.is_some() && alert.condition == Condition::Troubled {
            excused.push(alert.topic.clone());
        }
        alert.excuse = excuse;
    };

    // A pool that is in trouble only through servers with an excuse has one too.
    let mut through_servers = BTreeMap::<Arc<str>, Excuse>::new();
    let mut loud_pools = BTreeSet::new();
    for alert in alerts.values_mut().filter(|alert| !alert.condition.is_over()) {
        let Some(server) = alert.topic.server() else { continue };
        let planned = situation.planned.contains(&server).then_some(Excuse::Planned);
        let is_harmless = is_harmless_stop(alert, situation, settings);
        settle(alert, alert.caused_by.map(|_| Excuse::Victim).or(planned), is_harmless);
        let Some(pool) = alert.pool.clone().filter(|_| alert.condition == Condition::Troubled) else {
            continue;
        };
        match alert.excuse {
            Some(Excuse::Victim) => drop(through_servers.insert(pool, Excuse::Victim)),
            Some(_) => drop(through_servers.insert(pool, Excuse::Planned)),
            None if alert.silenced => {}
            None => drop(loud_pools.insert(pool)),
        }
    }
    for alert in alerts.values_mut().filter(|alert| !alert.condition.is_over()) {
        let Topic::Pool(pool) = &alert.topic else { continue };
        let is_open_to_it = alert.condition == Condition::Troubled && !loud_pools.contains(pool);
        let shared = through_servers.get(pool).copied().filter(|_| is_open_to_it);
        settle(alert, alert.caused_by.map(|_| Excuse::Victim).or(shared), false);
    }
    excused
}

/// Such a stop looks like a deploy, until it has lasted and the pool misses the server.
fn is_harmless_stop(alert: &Alert, situation: &Situation<'_>, settings: &Settings) -> bool {
    let Situation { snapshot, planned, now, .. } = *situation;
    let is_quiet_stop = matches!(alert.cause, Cause::State(state) if state.is_stopped())
        && alert.condition == Condition::Troubled
        && alert.harmed == alert.harmed_earlier
        && alert.victims.is_empty()
        && alert.loudest.is_none();
    let pool = snapshot.pools.iter().find(|pool| is_quiet_stop && Some(&pool.name) == alert.pool.as_ref());
    let members = pool.into_iter().flat_map(|pool| &pool.servers).filter(|server| !planned.contains(server));
    let members = members.filter_map(|&server| snapshot.server(server));

    let is_stopped = |member: &&ServerStatus| {
        member.verdict.state.is_stopped() || Some(member.server) == alert.topic.server()
    };
    let (stopped, mut serving): (Vec<_>, Vec<_>) = members.partition(is_stopped);
    serving.retain(|member| {
        member.verdict.state != State::Unknown && snapshot.time.since(member.last_seen) < IDLE
    });
    let is_short =
        serving.len() <= stopped.len() || serving.iter().any(|member| member.verdict.state.is_shortage());
    // With no server left, visitors are turned away by the balancer, where enma may not see it.
    !(serving.is_empty() || (is_short && has_passed(settings.stop_grace, alert.since, now)))
}
