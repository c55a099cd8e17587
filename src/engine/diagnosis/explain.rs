//! Gathers the evidence and the advice for a verdict.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::capacity::{Gauge, holds_connections};
use super::cause::Findings;
use super::class::Class;
use super::culprit::Before;
use super::harm::{Failures, Lateness};
use super::machine::STOLEN;
use super::outage::Stop;
use super::recent::{Call, View};
use super::statistics::{quantile, ranked};
use super::{
    Advice, Blocker, Calls, Confidence, Culprit, Evidence, Explanation, KernelTable, Manner, Pile, Resource,
    Software, State,
};
use crate::base::time::{SECOND, Span, Time};
use crate::sensor::event::ServiceKind;
use crate::sensor::window::{Outcome, Route, RouteKey, Sample};

const MAX_ROUTES: usize = 5;
/// With no more workers than this, a queue for workers looks just like one thread out of CPU.
const ONE_THREAD: f64 = 1.5;

pub struct Witness<'a> {
    pub view: &'a View<'a>,
    pub found: &'a Findings,
    pub sample: Option<&'a Sample>,
    pub kind: ServiceKind,
    pub software: Software,
    pub names: &'a BTreeMap<RouteKey, Arc<Route>>,
    pub before: &'a Before,
    pub blocker: Option<&'a Blocker>,
    pub onset: Time,
}

impl Witness<'_> {
    pub fn stop(&self, stop: &Stop) -> Explanation {
        let View { now, baseline, thresholds, machine, .. } = *self.view;
        let lasted = now.since(stop.since);
        let mut it = Explanation::default();
        it.evidence.push(Evidence::Stopped { manner: stop.manner, lasted, count: stop.count as u64 });
        it.evidence.extend(match (stop.manner, stop.state) {
            _ if stop.is_planned => Some(Evidence::WasDrained),
            (Manner::Refuses, State::Crash) => Some(Evidence::PastGrace(thresholds.restart_grace)),
            (Manner::Hung, _) if stop.kernel_answers => Some(Evidence::KernelAnswers),
            _ => None,
        });
        let had_served =
            baseline.usual(Class::All).filter(|_| baseline.all_calls() > 0.0 && !stop.is_planned);
        it.evidence.extend(
            had_served.map(|usual| Evidence::HadServed { rate: baseline.all_calls(), median: usual.median }),
        );
        let is_restart = stop.state == State::Restart;
        it.advice.push(if is_restart {
            Advice::MayBeRestarting
        } else {
            Advice::AfterCrash(stop.manner, self.software)
        });
        if let Some(ago) = machine.killed_ago(now) {
            it.evidence.push(Evidence::KilledForMemory { ago });
            it.advice.push(Advice::MoreOf(Resource::Memory));
        }
        self.add_full_tables(&mut it);
        // A silent host's last reading may be from before it went down.
        it.evidence.extend(self.machine().filter(|_| stop.manner == Manner::Hung));
        let may_be_busy = stop.manner == Manner::Hung && lasted < thresholds.crash_silence.times(5.0);
        it.alternative =
            if is_restart { Some(State::Crash) } else { may_be_busy.then_some(State::ProcessShortage) };
        it.confidence =
            if may_be_busy || had_served.is_none() { Confidence::Medium } else { Confidence::High };
        it
    }

    pub fn sockets(&self, found: &Failures, gauge: &Gauge) -> Explanation {
        let mut it = Explanation { evidence: vec![self.turned_away(found)], ..Explanation::default() };
        let usual = self.view.baseline.usual(Class::All);
        let served = self
            .view
            .recent
            .finished_since(found.run.since)
            .filter(|call| call.is_served() && Class::All.holds(call));
        // Long polls may be what holds the sockets, so the quicker calls speak for the rest.
        match (quantile(served.map(|call| call.span()), 0.25), usual) {
            (Some(quick), Some(usual)) if quick <= usual.limit => {
                it.evidence.push(Evidence::AdmittedAreServed(usual.median))
            }
            (_, None) => it.evidence.push(Evidence::NoBaseline),
            _ => {}
        }
        let is_kernel = found.count(Outcome::GivenUp) + found.count(Outcome::Refused) > found.run.bad / 2.0;
        let most = gauge.capacity(self.view, State::SocketShortage).and_then(|capacity| capacity.connections);
        it.evidence.extend(most.filter(|_| !is_kernel).map(Evidence::HoldsAtMost));
        it.advice.push(if is_kernel {
            Advice::LongerBacklog(self.software)
        } else {
            Advice::MoreConnections(self.software)
        });
        match self.sample.and_then(|sample| self.before.hoarder(sample)) {
            Some((client, share)) => {
                self.name(Culprit { client, proxy: None, share, route: None }, true, &mut it)
            }
            None if self.kind == ServiceKind::Web => self.add_new_load(&mut it),
            None => {}
        }
        if usual.is_none() {
            (it.confidence, it.alternative) = (Confidence::Low, Some(State::ProcessShortage));
        }
        if self.add_full_tables(&mut it) {
            settle(&mut it);
        }
        it.evidence.extend(self.listen_overflows());
        it
    }

    pub fn queue(&self, state: State, gauge: &Gauge) -> Option<Explanation> {
        let View { baseline, machine, recent, now, .. } = *self.view;
        let &(pile, _) = self.found.piles.first()?;
        let mut it = self.slowness()?;
        let (is_system, has_fallen) = (state == State::SystemShortage, gauge.has_fallen(self.view));
        let workers = gauge.capacity(self.view, state).and_then(|capacity| capacity.workers);
        it.evidence.push(Evidence::Pile(pile));
        it.evidence.extend(self.found.stretch.filter(|_| is_system).map(Evidence::Stretched));
        it.evidence.extend(gauge.throughput().map(|rate| Evidence::Throughput {
            rate,
            fallen_from: has_fallen.then(|| baseline.all_calls()),
            waiting: recent.open_at(now) as u64,
            workers,
        }));
        it.evidence.extend(self.found.turned_away.as_ref().map(|found| self.turned_away(found)));
        it.evidence.extend(self.machine().into_iter().chain(self.listen_overflows()));

        let may_be_one_thread = workers.is_some_and(|workers| workers <= ONE_THREAD)
            && !machine.machine.is_some_and(|machine| machine.has_no_busy_thread());
        if self.blocker.is_none() {
            it.advice = match machine.shortage().zip(machine.machine) {
                Some((Resource::Cpu, figures)) if is_system && figures.cpu_stolen >= Some(STOLEN) => {
                    vec![Advice::StolenCpu, Advice::NoMoreWorkers]
                }
                Some((resource, _)) if is_system => vec![Advice::MoreOf(resource), Advice::NoMoreWorkers],
                _ if is_system && has_fallen => {
                    vec![Advice::LookAtMachine, Advice::NoMoreWorkers, Advice::OrSomethingBehind]
                }
                _ if is_system => vec![Advice::LookAtMachine, Advice::NoMoreWorkers],
                _ => self.worker_advice(has_fallen, may_be_one_thread),
            };
            self.add_new_load(&mut it);
        }
        // The order of answers is only a hint, so it never makes the machine's fault certain.
        let is_clear = !is_system
            && pile <= Pile::Grows
            && !has_fallen
            && !may_be_one_thread
            && self.found.stretch.is_none();
        if !is_clear {
            it.alternative = Some(if is_system { State::ProcessShortage } else { State::SystemShortage });
            it.confidence = it.confidence.min(Confidence::Medium);
        }
        if if is_system { machine.shortage().is_some() } else { machine.has_room() && !may_be_one_thread } {
            settle(&mut it);
        }
        Some(it)
    }

    fn worker_advice(&self, has_fallen: bool, may_be_one_thread: bool) -> Vec<Advice> {
        let is_trivial = |late: &Lateness| {
            self.view.baseline.usual(late.class).is_some_and(|usual| usual.p99 <= Span::millis(10))
        };
        let (is_nginx, files_wait) = (self.software == Software::Nginx, self.found.harmed().any(is_trivial));
        let idle = self.view.recent.ticks.back().map_or(0.0, |tick| tick.concurrent - tick.open);
        [
            (
                has_fallen,
                if self.kind.makes_pages() { Advice::StuckWorkers } else { Advice::WhySlow(self.software) },
            ),
            (
                !is_nginx && idle >= 2.0 && holds_connections(self.found, Software::Nginx),
                Advice::IdleConnections,
            ),
            (true, Advice::MoreWorkers(self.software)),
            (is_nginx && files_wait, Advice::NginxOpenFiles),
            (may_be_one_thread, Advice::OneThread),
            (self.found.turned_away.is_some(), Advice::NoLongerBacklog),
        ]
        .into_iter()
        .filter_map(|(applies, advice)| applies.then_some(advice))
        .collect()
    }

    /// For late calls with no sign of a queue.
    pub fn slow(&self) -> Option<Explanation> {
        let mut it = self.slowness()?;
        if self.blocker.is_none() && self.kind == ServiceKind::Web {
            it.evidence.push(Evidence::NoQueue { settle_time: self.view.thresholds.settle_time });
        }
        it.evidence.extend(self.machine());
        Some(it)
    }

    pub fn loss(&self) -> Option<Explanation> {
        let resent = Evidence::Resent { share: self.found.loss?, usual: self.view.baseline.resent_share()? };
        let mut it = self.slowness().unwrap_or_default();
        it.evidence.insert(0, resent);
        Some(Explanation { advice: vec![Advice::CheckPath], ..it })
    }

    pub fn errors(&self, found: &Failures) -> Explanation {
        let limited = found.count(Outcome::Limited) > found.run.bad / 2.0 && self.kind == ServiceKind::Web;
        let kinds = self.sample.iter().flat_map(|sample| &sample.errors);
        Explanation {
            evidence: vec![Evidence::Errors {
                share: found.run.share(),
                usual: found.usual,
                count: found.run.bad as u64,
                of: (found.run.bad + found.run.good) as u64,
                span: self.view.now.since(found.run.since),
                limited,
                name: kinds.max_by_key(|&&(_, count)| count).map(|&(name, _)| name),
            }],
            advice: vec![if limited { Advice::CheckRateLimit } else { Advice::ReadErrorLog }],
            routes: self.routes(found.calls.iter()),
            ..Explanation::default()
        }
    }

    /// What is late, and what it waits behind.
    fn slowness(&self) -> Option<Explanation> {
        let View { now, recent, baseline, .. } = *self.view;
        let is_named =
            |late: &Lateness| matches!(late.class, Class::Route(route) if self.label(route).is_some());
        let late = self.found.late.iter().filter(|late| late.class != Class::Check);
        let lead = late.max_by_key(|late| {
            (self.found.harmed().any(|it| it.class == late.class), is_named(late), late.run.bad as u64)
        })?;
        let latest = recent.calls_since(lead.run.since).find(|call| call.is_late() && lead.class.holds(call));
        let calls = recent
            .calls_since(latest.map_or(now, |call| call.until) - SECOND.times(2.0))
            .filter(|call| call.is_late());
        let own = calls.clone().filter(|call| lead.class.holds(call));
        let answered = quantile(own.clone().filter(|call| call.is_served()).map(|call| call.span()), 0.5);
        let route = if let Class::Route(route) = lead.class { self.label(route) } else { None };
        let usual = baseline.usual(lead.class).map(|usual| usual.median);
        let mut evidence = vec![Evidence::Late {
            calls: match lead.class {
                _ if self.kind != ServiceKind::Web => Calls::Operation(self.kind, route),
                Class::Hello => Calls::Handshakes,
                Class::First => Calls::FirstRequests,
                _ => Calls::Requests(route),
            },
            wait: answered.or(own.map(|call| call.span()).max())?,
            usual,
            is_answered: answered.is_some(),
            behind: self.blocker.cloned(),
        }];
        let has_baseline = baseline.usual(Class::All).is_some();
        evidence.extend((!has_baseline).then_some(Evidence::NoBaseline));
        let stranger = self.blocker.filter(|blocker| self.before.is_stranger(blocker.host));
        let culprit = |it: &Blocker| Culprit {
            client: it.host,
            proxy: None,
            share: 1.0,
            route: it.statement.as_deref().map(String::from),
        };
        Some(Explanation {
            confidence: if has_baseline { Confidence::High } else { Confidence::Low },
            evidence,
            advice: vec![
                self.blocker.map_or(Advice::WhySlow(self.software), |it| {
                    Advice::EndBlocker(it.clone(), self.software)
                }),
            ],
            alternative: None,
            routes: self.routes(calls),
            clients: stranger.map(culprit).into_iter().collect(),
        })
    }

    fn add_new_load(&self, it: &mut Explanation) {
        let Some(load) = self.before.new_load(self.view, self.onset) else { return };
        let route = load.route.and_then(|(route, rate, usual)| Some((self.label(route)?, rate, usual)));
        match load.client {
            Some((call, share)) => {
                let proxy = (call.caller != call.client).then_some(call.caller);
                self.name(
                    Culprit { client: call.client, proxy, share, route: route.map(|it| it.0) },
                    false,
                    it,
                );
            }
            None => it.evidence.extend(route.map(|(route, rate, usual)| Evidence::NewRoute {
                route,
                rate,
                usual,
            })),
        }
    }

    fn name(&self, culprit: Culprit, of_connections: bool, it: &mut Explanation) {
        it.advice.insert(0, Advice::LimitClient(culprit.client));
        it.evidence.push(Evidence::Brought { culprit: culprit.clone(), of_connections });
        it.clients.push(culprit);
    }

    fn turned_away(&self, found: &Failures) -> Evidence {
        let [unanswered, closed, refused, told] =
            [Outcome::GivenUp, Outcome::Closed, Outcome::Refused, Outcome::Limited]
                .map(|how| found.count(how) as u64);
        let span = self.view.now.since(found.run.since);
        Evidence::TurnedAway {
            share: found.run.share(),
            usual: found.usual,
            unanswered,
            closed,
            refused,
            told,
            span,
        }
    }

    fn label(&self, route: RouteKey) -> Option<String> {
        self.names.get(&route)?.label().map(String::from)
    }

    fn routes<'c>(&self, calls: impl Iterator<Item = &'c Call>) -> Vec<String> {
        let routes =
            ranked(calls.filter(|call| Class::All.holds(call)).map(|call| (call.route, call.weight)));
        let mut labels: Vec<String> =
            routes.into_iter().filter_map(|(route, _)| self.label(route)).take(MAX_ROUTES).collect();
        labels.sort_unstable();
        labels.dedup();
        labels
    }

    fn machine(&self) -> Option<Evidence> {
        Some(Evidence::Machine { figures: self.view.machine.machine?, lacks: self.view.machine.shortage() })
    }

    fn listen_overflows(&self) -> Option<Evidence> {
        let machine = self.view.machine.machine?;
        Some(Evidence::ListenOverflows {
            count: machine.listen_overflows.filter(|&count| count > 0)?,
            span: machine.span,
        })
    }

    /// Says whether a table of the kernel is full.
    fn add_full_tables(&self, it: &mut Explanation) -> bool {
        let Some(machine) = self.view.machine.machine else { return false };
        let tables = [
            (KernelTable::Files, machine.full_file_table()),
            (KernelTable::Connections, machine.full_conntrack()),
        ];
        for (table, used) in tables.into_iter().filter_map(|(table, used)| Some((table, used?))) {
            it.evidence.push(Evidence::FullTable { table, used });
            it.advice.insert(0, Advice::LargerTable(table));
        }
        tables.iter().any(|(_, used)| used.is_some())
    }
}

pub fn disguised_errors(size: u32) -> Explanation {
    let (evidence, advice) = (vec![Evidence::DisguisedErrors { size }], vec![Advice::ReadErrorLog]);
    Explanation { confidence: Confidence::Medium, evidence, advice, ..Explanation::default() }
}

/// The wire and the exporter agree.
fn settle(it: &mut Explanation) {
    it.alternative = None;
    it.confidence = if it.confidence == Confidence::Low { Confidence::Medium } else { Confidence::High };
}
