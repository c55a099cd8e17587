//! Verdicts in words: the evidence in numbers against the usual, and what to change.

use super::advice::{self, Software};
use super::capacity::has_fallen;
use super::class::Class;
use super::rules::View;
use super::rules::errors::Burst;
use super::rules::queue::Queue;
use super::rules::signs::{self, Sign};
use super::rules::sockets::TurnedAway;
use super::rules::stopped::{Manner, Stop};
use super::shortage::Findings;
use super::{Capacity, Confidence, Explanation, State};
use crate::base::text::{counted, grouped, per_second, percent};
use crate::base::time::Span;
use crate::sensor::window::{Route, RouteRanking};

const MAX_ROUTES: usize = 5;
/// With no more workers than this, a queue for workers looks just like one thread out of CPU.
const ONE_THREAD: f64 = 1.5;

pub struct Narrator<'a> {
    pub view: &'a View<'a>,
    pub software: Software,
    pub ranking: &'a RouteRanking,
}

impl Narrator<'_> {
    pub fn stop(&self, stop: &Stop) -> Explanation {
        let lasted = self.view.now.since(stop.since);
        let rate = self.view.baseline.rate(Class::All);
        let mut evidence = vec![match stop.manner {
            Manner::Refuses => {
                format!(
                    "The port has refused {} in {lasted} and accepted none.",
                    counted(stop.refused, "connection")
                )
            }
            Manner::HostSilent => format!(
                "Nothing has come from the host for {lasted}, while {} went unanswered.",
                counted(stop.unanswered, "connection attempt")
            ),
            Manner::Hung => format!(
                "Nothing has been answered for {lasted}, with {} overdue.",
                counted(stop.starved.max(stop.unanswered), "request")
            ),
        }];
        match (stop.manner, stop.state) {
            (Manner::Refuses, State::Crash) => {
                evidence
                    .push(format!("A restart takes no more than {}.", self.view.thresholds.restart_grace));
            }
            (Manner::Hung, _) if stop.kernel_answers => {
                evidence.push(
                    "Its kernel still acknowledges them, so the machine is up and the program is stuck."
                        .into(),
                );
            }
            _ => {}
        }
        if let Some(usual) = self.view.baseline.usual(Class::All).filter(|_| rate > 0.0) {
            evidence.push(format!("It had been answering {} in {}.", per_second(rate), usual.median));
        }
        let may_be_busy = stop.manner == Manner::Hung && lasted < Span::seconds(15);
        let advice =
            if stop.state == State::Restart { advice::RESTART } else { advice::after_crash(stop.manner) };
        Explanation {
            confidence: if may_be_busy || rate == 0.0 { Confidence::Medium } else { Confidence::High },
            evidence: evidence.into_iter().map(Into::into).collect(),
            clients: Vec::new(),
            advice: vec![advice.into()],
            alternative: if stop.state == State::Restart {
                Some(State::Crash)
            } else {
                may_be_busy.then_some(State::ProcessShortage)
            },
            routes: Vec::new(),
        }
    }

    pub fn sockets(&self, found: &TurnedAway, capacity: Option<Capacity>) -> Explanation {
        let ways = [
            (found.unanswered, "unanswered"),
            (found.dropped, "closed with no response"),
            (found.refused, "refused"),
        ];
        let ways: Vec<_> = ways
            .iter()
            .filter(|(count, _)| *count > 0.0)
            .map(|(count, way)| format!("{} {way}", grouped(*count as u64)))
            .collect();
        let usual = self.view.baseline.usual(Class::All);
        let mut evidence = vec![format!(
            "{} of new connections are turned away{} ({} in {}).",
            percent(found.share()),
            usually(self.view.baseline.turned_away_share().map(percent)),
            ways.join(" and "),
            found.span,
        )];
        let mut waits: Vec<_> = self
            .view
            .recent
            .served(Class::All, self.view.now - found.span, 5)
            .map(|seen| seen.span())
            .collect();
        // Long polls may be what holds the sockets, so the quicker half speaks for the rest.
        match (super::statistics::quantile(&mut waits, 0.25), usual) {
            (Some(quick), Some(usual)) if quick <= usual.high => {
                evidence
                    .push(format!("The requests that get in take their usual time, about {}.", usual.median));
            }
            (Some(_), None) => evidence.push(NO_BASELINE.into()),
            _ => {}
        }
        if let Some(connections) =
            capacity.and_then(|capacity| capacity.connections).filter(|_| found.dropped > 0.0)
        {
            evidence.push(format!("It holds at most {}.", counted(connections, "open connection")));
        }
        Explanation {
            confidence: if usual.is_some() { Confidence::High } else { Confidence::Low },
            evidence: evidence.into_iter().map(Into::into).collect(),
            clients: Vec::new(),
            advice: vec![advice::more_sockets(self.software, found).into()],
            alternative: usual.is_none().then_some(State::ProcessShortage),
            routes: Vec::new(),
        }
    }

    pub fn queue(&self, findings: &Findings, capacity: Option<Capacity>) -> Option<Explanation> {
        let is_system = self.view.state == State::SystemShortage;
        let lead = findings.proven().max_by_key(|queue| {
            (
                queue.is_stretched == is_system,
                self.route(queue).is_some(),
                queue.usual.map(|usual| usual.median),
            )
        })?;
        let mut evidence = vec![self.waits(lead)];
        evidence.extend(order(lead, is_system));
        evidence.extend(
            findings
                .proven()
                .find(|queue| queue.class == Class::Hello && lead.class != Class::Hello)
                .map(|hello| self.waits(hello)),
        );
        evidence.extend(capacity.map(|capacity| self.throughput(capacity)));
        if let Some(found) = &findings.turned_away {
            evidence.push(format!(
                "The backlog is full too: {} of new connections are turned away.",
                percent(found.share())
            ));
        }
        let has_baseline = findings.proven().any(|queue| queue.usual.is_some());
        if !has_baseline {
            evidence.push(NO_BASELINE.into());
        }

        let is_one_thread =
            capacity.and_then(|capacity| capacity.workers).is_some_and(|workers| workers <= ONE_THREAD);
        let has_fallen = capacity.is_some_and(|capacity| has_fallen(self.view, capacity.rate));
        let is_certain = findings.proven().any(|queue| queue.sign <= Some(Sign::Overflow));
        let is_clear = has_baseline
            && is_certain
            && !is_one_thread
            && (is_system || !has_fallen)
            && (is_system || keeps_order(lead));
        let other = if is_system { State::ProcessShortage } else { State::SystemShortage };
        Some(Explanation {
            confidence: match (is_clear, has_baseline) {
                (true, _) => Confidence::High,
                (false, true) => Confidence::Medium,
                (false, false) => Confidence::Low,
            },
            evidence: evidence.into_iter().map(Into::into).collect(),
            clients: Vec::new(),
            advice: if is_system {
                advice::MACHINE.map(super::Advice::from).into()
            } else {
                self.worker_advice(findings, is_one_thread, has_fallen)
            },
            alternative: (!is_clear).then_some(other),
            routes: self.routes(findings.queues.iter()),
        })
    }

    /// For a running server that is slower than usual with no queue behind it.
    pub fn slower(&self, findings: &Findings) -> Option<Explanation> {
        let lead = findings.queues.iter().find(|queue| queue.overtaken_by.is_some())?;
        let settle_time = self.view.thresholds.settle_time;
        Some(Explanation {
            evidence: vec![
                self.waits(lead).into(),
                format!(
                    "The wait is not growing and did not come with more traffic, so no shortage is shown. If it proves not to depend on the load, it is the new normal within {settle_time}."
                ).into(),
            ],
            advice: vec![advice::SLOWER.into()],
            routes: self.routes(findings.queues.iter()),
            ..Explanation::default()
        })
    }

    pub fn errors(&self, burst: &Burst) -> Explanation {
        // Several hosts may have a route of the same name.
        let mut named = std::collections::HashSet::new();
        let failing =
            self.ranking.failing_routes().into_iter().filter_map(Route::label).filter(|&it| named.insert(it));
        Explanation {
            evidence: vec![
                format!(
                    "{} of responses have a 5xx status{} ({} of {} in {}).",
                    percent(burst.share()),
                    usually(self.view.baseline.error_share().map(percent)),
                    grouped(burst.errors as u64),
                    grouped(burst.responses as u64),
                    burst.span,
                )
                .into(),
            ],
            advice: vec![advice::ERRORS.into()],
            routes: failing.take(MAX_ROUTES).map(String::from).collect(),
            ..Explanation::default()
        }
    }

    fn route(&self, queue: &Queue) -> Option<&str> {
        let Class::Route(key) = queue.class else { return None };
        self.ranking.route(key)?.label()
    }

    fn routes<'q>(&self, queues: impl Iterator<Item = &'q Queue>) -> Vec<String> {
        let mut routes: Vec<String> =
            queues.filter_map(|queue| self.route(queue)).take(MAX_ROUTES).map(String::from).collect();
        routes.sort_unstable();
        routes.dedup();
        routes
    }

    fn waits(&self, queue: &Queue) -> String {
        let subject = match (queue.class, self.route(queue)) {
            (_, Some(route)) => format!("requests to {route}"),
            (Class::Hello, _) => "TLS handshakes".into(),
            (Class::First, _) => "first requests of new connections".into(),
            _ => "requests".into(),
        };

        let (floor, median) =
            (usually(queue.usual.map(|usual| usual.floor)), usually(queue.usual.map(|usual| usual.median)));
        match queue.sign {
            Some(Sign::Stuck) => {
                format!("No {subject} have been answered for {}, while other requests are.", queue.median)
            }
            _ if queue.is_stretched => format!("The {subject} take about {}{median}.", queue.median),
            _ if !queue.floor_lifted => format!("Many {subject} wait {} or more{median}.", queue.floor),
            _ => format!("The quickest {subject} wait {}{floor}.", queue.floor),
        }
    }

    fn throughput(&self, capacity: Capacity) -> String {
        let waiting = self.view.recent.moments.back().map_or(0, |moment| moment.waiting as u64);
        let (rate, waiting) = (per_second(capacity.rate), grouped(waiting));
        if has_fallen(self.view, capacity.rate) {
            let usual = per_second(self.view.baseline.rate(Class::All));
            return format!(
                "Throughput has fallen from {usual} to {rate} with {waiting} waiting, so more traffic is not the cause."
            );
        }
        let flat = format!("Throughput is flat at {rate} with {waiting} waiting");
        match capacity.workers {
            Some(workers) => {
                format!("{flat}, which fits about {}.", counted(workers.round().max(1.0) as u64, "worker"))
            }
            None => format!("{flat}."),
        }
    }

    fn worker_advice(
        &self,
        findings: &Findings,
        is_one_thread: bool,
        has_fallen: bool,
    ) -> Vec<super::Advice> {
        let has = |sign| findings.proven().any(|queue| queue.sign == Some(sign));
        let files_wait =
            findings.proven().any(|queue| queue.usual.is_some_and(|usual| usual.high <= signs::TRIVIAL));
        let idle = self.view.recent.moments.back().map_or(0.0, |moment| moment.concurrent - moment.waiting);
        let is_nginx = self.software == Software::Nginx;
        [
            (has_fallen || has(Sign::Stuck) || has(Sign::Collapse), advice::STUCK_WORKERS),
            (!is_nginx && idle >= 2.0 && findings.only_new_connections_wait(), advice::IDLE_CONNECTIONS),
            (!has(Sign::Stuck), advice::more_workers(self.software)),
            (is_nginx && files_wait, advice::NGINX_ACCEPTS_SLOWLY),
            (is_one_thread, advice::ONE_THREAD),
            (findings.turned_away.is_some(), advice::SHORT_BACKLOG),
        ]
        .into_iter()
        .filter(|&(applies, _)| applies)
        .map(|(_, advice)| advice.into())
        .collect()
    }
}

const NO_BASELINE: &str =
    "The trouble was there from the start of the capture, so there is nothing healthy to compare with.";

/// Whether requests are overtaken by no more than their usual times differ.
fn keeps_order(queue: &Queue) -> bool {
    let usual_spread = queue.usual.map_or(Span::ZERO, |usual| usual.peak - usual.floor);
    queue.overtaken_by.is_some_and(|by| by <= usual_spread + queue.median.times(0.02))
}

fn usually(value: Option<impl std::fmt::Display>) -> String {
    value.map(|value| format!(", usually {value}")).unwrap_or_default()
}

fn order(queue: &Queue, is_system: bool) -> Option<String> {
    let overtaken_by = queue.overtaken_by?;
    match (is_system, queue.is_stretched) {
        (true, true) => Some(format!(
            "The work itself has stretched: a third are overtaken by requests that came {overtaken_by} or more after them."
        )),
        (false, false) if keeps_order(queue) => {
            Some("They are answered in the order of their arrival, as from a queue.".into())
        }
        _ => None,
    }
}

/// For a server that the capture cannot judge.
pub fn unknown(why: &str) -> Explanation {
    Explanation { evidence: vec![why.into()], advice: vec![advice::BLIND.into()], ..Explanation::default() }
}
