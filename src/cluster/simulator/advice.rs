//! Reads a study and says what to do, or that nothing needs doing.
//!
//! The first value of each sweep is taken as what the user has today.

use super::dispatch::{POLICIES, Policy};
use super::model::{Model, WorkerSource};
use super::recipe::{Deployment, Recipe, deployment};
use super::run::{FILLS_FOR_THROUGHPUT, Pace, Setup};
use super::study::{Outcome, Study, is_noticeably_longer};
use crate::base::text::{bytes, counted, per_second, percent};
use crate::base::time::Span;
use crate::cluster::trace::Trace;

/// A model this simple cannot vouch for a smaller gain in throughput.
pub const WORTHWHILE_GAIN: f64 = 0.10;
/// Of policies this close in throughput, the simplest is preferred.
const TIE: f64 = 0.05;
/// More throughput is worth a change only once the peak uses this much of what there is.
const BUSY: f64 = 0.25;

pub struct Advice {
    /// The policy to use, which HAProxy or nginx can follow.
    pub policy: String,
    /// Whether it beats the simplest one compared by enough to act on.
    pub matters: bool,
    pub headline: String,
    pub reasons: Vec<String>,
    /// What the other values of each sweep would change.
    pub what_ifs: Vec<String>,
    /// Why the figures may mislead.
    pub caveats: Vec<String>,
    /// The lines for the policy, and for any other that is suggested.
    pub recipes: Vec<(String, Recipe)>,
}

pub fn advise(trace: &Trace, study: &Study, outcomes: &[Outcome]) -> Advice {
    let adviser = Adviser { trace, study };
    let today = &outcomes[0].setup;
    let mut field: Vec<_> = outcomes.iter().filter(|it| differences(&it.setup, today).is_empty()).collect();
    field.sort_by_key(|outcome| outcome.rank);
    let real: Vec<_> = field.iter().copied().filter(|it| adviser.deployment(it).recipe().is_some()).collect();
    let (mut advice, chosen) = match real.iter().copied().min_by_key(|it| complexity(it)) {
        Some(simplest) => adviser.choose(simplest, &real, field[0]),
        None => (adviser.nearest_to(field[0]), field[0]),
    };
    advice.what_ifs = outcomes.iter().filter_map(|other| adviser.what_if(chosen, other)).collect();
    advice.caveats = adviser.caveats(chosen);
    advice
}

struct Adviser<'a> {
    trace: &'a Trace,
    study: &'a Study,
}

impl Adviser<'_> {
    fn deployment(&self, outcome: &Outcome) -> Deployment {
        deployment(&outcome.setup.policy, outcome.setup.nodes, &self.study.conditions)
    }

    /// `real` holds what a balancer can run, the best first.
    fn choose<'o>(
        &self,
        simplest: &'o Outcome,
        real: &[&'o Outcome],
        best: &Outcome,
    ) -> (Advice, &'o Outcome) {
        let is_as_good =
            |it: &&Outcome| !self.is_slower(it, real[0]) && gain(real[0], it).is_none_or(|gain| gain < TIE);
        let favourite =
            real.iter().copied().filter(is_as_good).min_by_key(|it| complexity(it)).unwrap_or(real[0]);
        let has_more_room = gain(favourite, simplest).is_some_and(|gain| gain >= WORTHWHILE_GAIN);
        let is_busy = match self.utilisation(simplest) {
            Some(used) => used >= BUSY && !self.assumes_workers(),
            None => true,
        };
        let matters = self.is_slower(simplest, favourite) || (has_more_room && is_busy);
        let chosen = if matters { favourite } else { simplest };

        let mut advice = self.advice_for(&chosen.setup.policy, chosen.setup.nodes, matters);
        advice.headline = match (matters, real.len()) {
            (true, _) => format!("Use {}.", name(chosen)),
            (false, 1) => {
                format!("{} is the only policy compared that HAProxy or nginx can run.", name(chosen))
            }
            (false, _) if is_busy => {
                format!("Use {}: no other that you can deploy is clearly better.", name(chosen))
            }
            (false, _) => {
                format!("Use {}: at this load no other makes a noticeable difference.", name(chosen))
            }
        };
        if matters {
            advice.reasons.push(format!(
                "Against {}: {}.",
                name(simplest),
                self.comparison(favourite, simplest)
            ));
        }
        advice.reasons.extend(self.headroom(chosen));
        if has_more_room && !matters {
            let comparison = self.comparison(favourite, simplest);
            advice
                .reasons
                .push(format!("If the traffic grows that far, change to {}: {comparison}.", name(favourite)));
            advice
                .recipes
                .extend(self.deployment(favourite).recipe().map(|it| (name(favourite).into(), it.clone())));
        }
        advice.reasons.extend(self.out_of_reach(best, favourite));
        (advice, chosen)
    }

    /// When nothing that was compared can be deployed.
    fn nearest_to(&self, best: &Outcome) -> Advice {
        let Deployment::SimulatedOnly { nearest } = self.deployment(best) else {
            unreachable!("it would be chosen")
        };
        let policy = Policy::parse(POLICIES, nearest).expect("the nearest policy is in the registry");
        Advice {
            headline: format!(
                "{} is simulated only; the nearest that you can deploy is {nearest}.",
                name(best)
            ),
            reasons: vec![format!(
                "Add {nearest} and round-robin to --policy to see whether it is worth a change."
            )],
            ..self.advice_for(&policy, best.setup.nodes, false)
        }
    }

    fn advice_for(&self, policy: &Policy, nodes: usize, matters: bool) -> Advice {
        let recipe = deployment(policy, nodes, &self.study.conditions).recipe().cloned();
        Advice {
            policy: policy.label.clone(),
            matters,
            headline: String::new(),
            reasons: Vec::new(),
            what_ifs: Vec::new(),
            caveats: Vec::new(),
            recipes: recipe.map(|recipe| (policy.label.clone(), recipe)).into_iter().collect(),
        }
    }

    fn out_of_reach(&self, best: &Outcome, favourite: &Outcome) -> Option<String> {
        let Deployment::SimulatedOnly { nearest } = self.deployment(best) else { return None };
        let lead = format!("{} ranks first but is simulated only (its nearest is {nearest})", name(best));
        Some(if self.is_clearly_better(best, favourite) {
            format!("{lead}. Against {}: {}.", name(favourite), self.comparison(best, favourite))
        } else {
            format!("{lead}, and its lead over {} is too small to matter.", name(favourite))
        })
    }

    fn what_if(&self, chosen: &Outcome, other: &Outcome) -> Option<String> {
        let [change] = &differences(&other.setup, &chosen.setup)[..] else { return None };
        let is_small = !self.is_clearly_better(other, chosen) && !self.is_clearly_better(chosen, other);
        let verdict = if is_small { "; too little to matter" } else { "" };
        let sentence = format!("With {change}: {}{verdict}.", self.comparison(other, chosen));
        (other.setup.policy == chosen.setup.policy).then_some(sentence)
    }

    fn is_slower(&self, outcome: &Outcome, than: &Outcome) -> bool {
        let waits = outcome.p95().zip(than.p95()).filter(|_| self.study.pace != Pace::Saturated);
        waits.is_some_and(|(wait, than)| is_noticeably_longer(wait, than))
    }

    fn is_clearly_better(&self, outcome: &Outcome, than: &Outcome) -> bool {
        self.is_slower(than, outcome) || gain(outcome, than).is_some_and(|gain| gain >= WORTHWHILE_GAIN)
    }

    fn peak(&self) -> Option<f64> {
        let Pace::Timed(factor) = self.study.pace else { return None };
        Some(self.trace.peak_rate * factor)
    }

    fn utilisation(&self, outcome: &Outcome) -> Option<f64> {
        Some(self.peak()? / outcome.throughput?)
    }

    /// Then throughput compares the setups, but says nothing of the room that the user has.
    fn assumes_workers(&self) -> bool {
        self.study.conditions.model.workers.is_some_and(|workers| workers.source == WorkerSource::Assumed)
    }

    fn headroom(&self, outcome: &Outcome) -> Option<String> {
        if self.assumes_workers() {
            return None;
        }
        let (cluster, remedy) = match self.study.conditions.model.workers {
            Some(_) => ("your servers can serve", "add nodes or workers"),
            None => ("a generic cluster would serve", "add nodes or cache"),
        };
        let (peak, most) = (per_second(self.peak()?), per_second(outcome.throughput?));
        Some(match self.utilisation(outcome)? {
            1.0.. => format!("The peak of {peak} is above the {most} that {cluster}: {remedy}."),
            ..0.001 => {
                format!("The peak of {peak} is under 0.1% of the {most} that {cluster}.")
            }
            used => {
                format!("The peak of {peak} is {} of the {most} that {cluster}.", percent(used))
            }
        })
    }

    fn comparison(&self, new: &Outcome, old: &Outcome) -> String {
        let throughput =
            gain(new, old).map(|gain| format!("throughput {:+.0}%", (gain * 100.0).round() + 0.0));
        let change = |what: &str, both: Option<(f64, f64)>, format: fn(f64) -> String| {
            let (old, new) = both.map(|(old, new)| (format(old), format(new)))?;
            Some(if old == new {
                format!("{what} still {old}")
            } else {
                format!("{what} from {old} to {new}")
            })
        };
        let ratios = old.measures.hits.ratio().zip(new.measures.hits.ratio());
        let hits = change("hit ratio", ratios, |ratio| format!("{:.1}%", ratio * 100.0));
        let waits = old.p95().zip(new.p95()).filter(|_| self.study.pace != Pace::Saturated);
        let wait = change("p95", waits, |seconds| Span::from_seconds(seconds).to_string());
        let parts: Vec<_> = [throughput, hits, wait].into_iter().flatten().collect();
        if parts.is_empty() { "nothing was measured".into() } else { parts.join(", ") }
    }

    fn caveats(&self, chosen: &Outcome) -> Vec<String> {
        let (trace, mut caveats) = (self.trace, Vec::new());
        if (1..=chosen.setup.cache_size).contains(&trace.working_set()) {
            caveats.push(format!(
                "All {} of this trace fit in one node's cache, so hit ratios differ only by how fast empty \
                 caches fill. Give a longer trace, or your real --cache-size.",
                bytes(trace.working_set())
            ));
        }
        if chosen.throughput.is_none() && self.study.measures_throughput {
            let needed =
                FILLS_FOR_THROUGHPUT * (self.study.conditions.concurrency * chosen.setup.nodes) as u64;
            caveats.push(format!(
                "Throughput is not measured: it takes {} after the warm-up.",
                counted(needed, "request")
            ));
        }
        let left_out = trace.tally.cacheable + trace.tally.uncacheable - trace.length;
        if left_out * 4 > trace.length {
            let left_out = counted(left_out, "uncacheable request");
            caveats.push(format!("The load lacks {left_out}; --all-requests adds them."));
        }
        let dynamic: u64 =
            trace.cacheable_objects().filter(|it| it.kind.is_dynamic()).map(|it| it.requests).sum();
        if dynamic * 4 > trace.tally.cacheable && self.study.conditions.model.workers.is_none() {
            caveats.push(format!(
                "{} of the cacheable requests look dynamic. Unless your servers cache such pages, compare with --cache-size 0.",
                percent(dynamic as f64 / trace.tally.cacheable as f64)
            ));
        }
        caveats.push(basis(trace, &self.study.conditions.model));
        caveats
    }
}

/// Says whose servers the rates and times are about.
pub fn basis(trace: &Trace, model: &Model) -> String {
    let (Some(durations), Some(workers)) = (&trace.durations, model.workers) else {
        return match trace.durations {
            Some(_) => "The trace's durations are not used, so rates and times are the model's and not your servers'.",
            None => {
                "The trace has no durations, or too few, so rates and times are those of a generic static server \
                 and not yours: trust only the ratios. Log each request's time (nginx's $request_time, or \
                 Apache's %D with --log-format), or give your own costs (see --help)."
            }
        }
        .into();
    };
    let mean = Span::from_seconds(durations.service_seconds);
    let each = counted(workers.count as u64, "worker");
    let pool = match (workers.source, durations.capacity) {
        (WorkerSource::Measured, Some(rate)) => format!(
            "Your servers were saturated at {}, which is about {} in all.",
            per_second(rate),
            counted(((rate * durations.service_seconds).round() as u64).max(1), "worker")
        ),
        (WorkerSource::Given, _) => format!("Each node has {each}."),
        _ => format!(
            "The trace shows no clear saturation, so your capacity is unknown: throughput assumes {each} on \
             each node. Give the real number with --workers."
        ),
    };
    format!(
        "Each request takes as long as it did in the trace, {mean} on average, whatever the cache holds. {pool}"
    )
}

fn name(outcome: &Outcome) -> &str {
    &outcome.setup.policy.label
}

fn complexity(outcome: &Outcome) -> Option<usize> {
    POLICIES.iter().position(|entry| entry.name == outcome.setup.policy.entry.name)
}

fn gain(new: &Outcome, old: &Outcome) -> Option<f64> {
    Some(new.throughput? / old.throughput? - 1.0)
}

/// How `new` differs from `old`, apart from the dispatch policy.
fn differences(new: &Setup, old: &Setup) -> Vec<String> {
    let changes = [
        (new.nodes != old.nodes, counted(new.nodes as u64, "node"), old.nodes.to_string()),
        (
            new.cache_size != old.cache_size,
            format!("caches of {}", bytes(new.cache_size)),
            bytes(old.cache_size),
        ),
        (
            new.cache_policy != old.cache_policy,
            new.cache_policy.label.clone(),
            old.cache_policy.label.clone(),
        ),
        (new.cooperation != old.cooperation, new.cooperation.label.clone(), old.cooperation.label.clone()),
    ];
    changes
        .into_iter()
        .filter(|change| change.0)
        .map(|(_, new, old)| format!("{new} in place of {old}"))
        .collect()
}
