//! When nodes are down, on the trace's clock, so that every policy meets the same failures.

use std::str::FromStr;

use rand::RngExt;
use rand_distr::Exp1;

use super::model::NodeId;
use crate::cluster::random::{Random, Stream, mix, random};
use crate::cluster::spec::{number_within, positive_seconds, seconds};

/// A point of the trace, or a stretch of it: `10m` or `25%`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Portion {
    Seconds(f64),
    Share(f64),
}

impl Portion {
    pub fn of(self, whole: f64) -> f64 {
        match self {
            Self::Seconds(seconds) => seconds,
            Self::Share(share) => share * whole,
        }
    }
}

impl FromStr for Portion {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.strip_suffix('%') {
            Some(percent) => number_within(percent, 0.0, 100.0).map(|percent| Self::Share(percent / 100.0)),
            None => seconds(text).map(Self::Seconds),
        }
    }
}

/// `NODE@START` or `NODE@START+LENGTH`, with nodes counted from 1.
#[derive(Clone, Copy, Debug)]
pub struct Outage {
    pub node: NodeId,
    pub start: Portion,
    length: Portion,
}

impl FromStr for Outage {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let usage = "write NODE@START or NODE@START+LENGTH, such as 2@30m+5m or 1@50%; nodes count from 1";
        let (node, when) = text.split_once('@').ok_or(usage)?;
        let node = node.parse::<NodeId>().ok().and_then(|node| node.checked_sub(1)).ok_or(usage)?;
        Ok(match when.split_once('+') {
            Some((start, length)) => Self { node, start: start.parse()?, length: length.parse()? },
            None => Self { node, start: when.parse()?, length: Portion::Seconds(f64::INFINITY) },
        })
    }
}

#[derive(Clone, Debug, Default)]
pub struct Failures {
    pub outages: Vec<Outage>,
    /// Each node's mean time between failures, and to recover.
    pub mtbf_and_mttr: Option<(f64, f64)>,
    /// Whether a node comes back with its cache, as one on disk would.
    pub cache_survives: bool,
}

/// Shorter means would have a long trace spend its time on drawing failures.
pub fn mean_time(text: &str) -> Result<f64, String> {
    Some(positive_seconds(text)?).filter(|&mean| mean >= 1.0).ok_or_else(|| "it must be 1s or more".into())
}

/// One run's walk through the failures.
pub struct Schedule {
    nodes: Vec<Outages>,
    next_change: f64,
}

struct Outages {
    set: Vec<(f64, f64)>,
    /// The start and the end of the present or next random failure.
    drawn: (f64, f64),
    means: Option<(f64, f64)>,
    random: Random,
}

impl Outages {
    /// Whether the node is down at `time`, and when that may next change.
    fn at(&mut self, time: f64) -> (bool, f64) {
        while let Some((mtbf, mttr)) = self.means.filter(|_| self.drawn.1 <= time) {
            // As in the Duplicated Hash Routing paper, a repair takes from nothing to twice the mean.
            let start = self.drawn.1 + mtbf * self.random.sample::<f64, _>(Exp1);
            self.drawn = (start, start + 2.0 * mttr * self.random.random::<f64>());
        }
        let all = || self.set.iter().chain([&self.drawn]);
        let edges = all().flat_map(|&(start, end)| [start, end]).filter(|&edge| edge > time);
        (all().any(|(start, end)| (*start..*end).contains(&time)), edges.fold(f64::INFINITY, f64::min))
    }
}

impl Schedule {
    pub fn new(failures: &Failures, nodes: usize, trace_seconds: f64, seed: u64) -> Self {
        let stretch = |outage: &Outage| {
            let start = outage.start.of(trace_seconds);
            (start, start + outage.length.of(trace_seconds))
        };
        let of_node = |node: NodeId| Outages {
            set: failures.outages.iter().filter(|outage| outage.node == node).map(stretch).collect(),
            drawn: (0.0, 0.0),
            means: failures.mtbf_and_mttr,
            random: random(mix(seed).wrapping_add(node as u64), Stream::Failures),
        };
        Self { nodes: (0..nodes).map(of_node).collect(), next_change: 0.0 }
    }

    /// Whether each node is down, if that may have changed since the last call.
    #[inline]
    pub fn poll(&mut self, time: f64) -> Option<Vec<bool>> {
        if time < self.next_change {
            return None;
        }
        let (down, changes): (_, Vec<f64>) = self.nodes.iter_mut().map(|node| node.at(time)).unzip();
        self.next_change = changes.into_iter().fold(f64::INFINITY, f64::min);
        Some(down)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_node_is_down_for_mttr_out_of_mtbf_plus_mttr() {
        let failures = Failures { mtbf_and_mttr: Some((90.0, 10.0)), ..Failures::default() };
        let mut schedule = Schedule::new(&failures, 1, 0.0, 1);
        let mut is_down = false;
        let seconds_down = (0..500_000).filter(|&second| {
            is_down = schedule.poll(f64::from(second)).map_or(is_down, |down| down[0]);
            is_down
        });
        assert!((47_000..53_000).contains(&seconds_down.count()));
    }
}
