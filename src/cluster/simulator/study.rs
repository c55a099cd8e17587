//! Runs every setup, on several threads, and ranks those that share their hardware.

use std::io;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::conditions::Conditions;
use super::measures::{Hits, Measures};
use super::run::{Pace, Setup, run, single_cache};
use crate::cluster::trace::Trace;

/// A wait is noticeably longer than another only if it is longer by both of these.
const NOTICEABLE_RATIO: f64 = 1.1;
const NOTICEABLE_SECONDS: f64 = 0.005;

pub struct Study {
    pub setups: Vec<Setup>,
    pub conditions: Conditions,
    pub pace: Pace,
    /// Whether a timed run is followed by a saturated one.
    pub measures_throughput: bool,
    pub threads: usize,
}

pub struct Outcome {
    pub setup: Setup,
    pub measures: Measures,
    /// Requests a second at saturation.
    pub throughput: Option<f64>,
    pub single_cache: Hits,
    /// From 1, among the outcomes with the same nodes and cache size.
    pub rank: usize,
}

impl Outcome {
    pub fn p95(&self) -> Option<f64> {
        self.measures.response.quantile(0.95)
    }

    pub fn hardware(&self) -> (usize, u64) {
        (self.setup.nodes, self.setup.cache_size)
    }
}

enum Task<'a> {
    Run(&'a Setup, Pace, &'a OnceLock<io::Result<Measures>>),
    SingleCache(&'a Setup, &'a OnceLock<io::Result<Hits>>),
}

impl Study {
    /// The outcomes are in the order of the setups. `progress` hears how many passes are done, of how many.
    pub fn conduct(&self, trace: &Trace, progress: impl Fn(usize, usize) + Sync) -> io::Result<Vec<Outcome>> {
        let slots: Vec<(OnceLock<_>, OnceLock<_>, OnceLock<_>)> =
            self.setups.iter().map(|_| Default::default()).collect();
        let mut tasks = Vec::new();
        for (place, (setup, (paced, saturated, single))) in self.setups.iter().zip(&slots).enumerate() {
            tasks.push(Task::Run(setup, self.pace, paced));
            if self.measures_throughput && self.pace != Pace::Saturated {
                tasks.push(Task::Run(setup, Pace::Saturated, saturated));
            }
            if self.first_with_same_caches(setup) == place {
                tasks.push(Task::SingleCache(setup, single));
            }
        }
        self.perform(trace, &tasks, progress);

        let mut outcomes: Vec<Outcome> = Vec::new();
        for (setup, (paced, saturated, single)) in self.setups.iter().zip(slots) {
            let measures = paced.into_inner().transpose()?.unwrap_or_default();
            let saturated = saturated.into_inner().transpose()?;
            let throughput =
                if self.pace == Pace::Saturated { measures.rate } else { saturated.and_then(|it| it.rate) };
            let single_cache = match single.into_inner() {
                Some(hits) => hits?,
                None => outcomes[self.first_with_same_caches(setup)].single_cache,
            };
            outcomes.push(Outcome { setup: setup.clone(), measures, throughput, single_cache, rank: 0 });
        }
        rank(&mut outcomes, self.pace);
        Ok(outcomes)
    }

    fn first_with_same_caches(&self, setup: &Setup) -> usize {
        let total = |it: &Setup| it.cache_size.saturating_mul(it.nodes as u64);
        let is_same =
            |other: &Setup| total(other) == total(setup) && other.cache_policy == setup.cache_policy;
        self.setups.iter().position(is_same).unwrap_or(0)
    }

    fn perform(&self, trace: &Trace, tasks: &[Task<'_>], progress: impl Fn(usize, usize) + Sync) {
        let (next, done) = (AtomicUsize::new(0), AtomicUsize::new(0));
        let work = || {
            while let Some(task) = tasks.get(next.fetch_add(1, Ordering::Relaxed)) {
                match *task {
                    Task::Run(setup, pace, slot) => _ = slot.set(run(trace, setup, &self.conditions, pace)),
                    Task::SingleCache(setup, slot) => {
                        _ = slot.set(single_cache(trace, setup, &self.conditions))
                    }
                }
                progress(done.fetch_add(1, Ordering::Relaxed) + 1, tasks.len());
            }
        };
        progress(0, tasks.len());
        std::thread::scope(|scope| (0..self.threads.min(tasks.len())).for_each(|_| _ = scope.spawn(work)));
    }
}

pub fn is_noticeably_longer(wait: f64, than: f64) -> bool {
    wait > than * NOTICEABLE_RATIO && wait > than + NOTICEABLE_SECONDS
}

/// Those that keep clients waiting noticeably longer than the quickest come last, by that wait. The
/// rest go by throughput, and then by hit ratio. At saturation a wait is only the throughput again.
fn rank(outcomes: &mut [Outcome], pace: Pace) {
    let wait = |outcome: &Outcome| outcome.p95().filter(|_| pace != Pace::Saturated).unwrap_or(0.0);
    for first in 0..outcomes.len() {
        if outcomes[first].rank > 0 {
            continue;
        }
        let hardware = outcomes[first].hardware();
        let mut group: Vec<_> =
            outcomes.iter_mut().filter(|outcome| outcome.hardware() == hardware).collect();
        let quickest = group.iter().map(|outcome| wait(outcome)).fold(f64::INFINITY, f64::min);
        let key = |outcome: &Outcome| {
            let lateness = Some(wait(outcome)).filter(|&wait| is_noticeably_longer(wait, quickest));
            (
                lateness,
                outcome.throughput.map(|rate| -rate),
                outcome.measures.hits.ratio().map(|ratio| -ratio),
            )
        };
        group.sort_by(|a, b| key(a).partial_cmp(&key(b)).unwrap_or(std::cmp::Ordering::Equal));
        group.into_iter().zip(1..).for_each(|(outcome, rank)| outcome.rank = rank);
    }
}
