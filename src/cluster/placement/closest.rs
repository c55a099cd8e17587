//! The paper's `closest`: of the balanced partitions that swapping finds, the one that moves least.

use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};

use super::{Demand, Options, Placement};
use crate::cluster::random::{Random, Stream, mix, random};

/// The paper's NumSolutions.
const SOLUTIONS: u64 = 100;
/// The deviation that is allowed grows in steps of this many percent.
const STEP: f64 = 5.0;
/// A search ends after this many attempts in a row that found no useful swap.
const PATIENCE: usize = 20;
/// A swap is chosen among this many of a server's largest sites, and as many others.
const CANDIDATES: usize = 16;
/// A smaller difference is rounding.
const NEGLIGIBLE: f64 = 1e-9;

pub struct Problem<'a> {
    pub copies: &'a [usize],
    pub demands: &'a [Demand],
    /// Empty for a site that is new.
    pub previous: &'a Placement,
    pub options: &'a Options,
}

impl Problem<'_> {
    pub fn solve(&self) -> Placement {
        let mut allowed = self.options.tolerance;
        let mut solutions = self.solutions(allowed);
        let best = solutions.iter().map(|&(deviation, _)| deviation).fold(f64::INFINITY, f64::min);
        if best > allowed {
            // A search takes the same path whatever is allowed, so the steps between would all fail.
            allowed += STEP * ((best - allowed) / STEP).ceil();
            // Moving sites is not worth a gain of less than a step, which a later search may find by luck.
            let unchanged = Partition::start(self, 0);
            if self.distance(&unchanged.placement()) == 0 && unchanged.deviation() < best + STEP {
                return unchanged.placement();
            }
            solutions = self.solutions(allowed);
        }
        let rank = |(deviation, placement): &(f64, Placement)| {
            (*deviation > allowed, self.distance(placement), deviation.to_bits())
        };
        solutions.into_iter().min_by_key(rank).map(|(_, placement)| placement).unwrap_or_default()
    }

    /// How many copies of sites are on a server that did not have them.
    fn distance(&self, placement: &Placement) -> usize {
        let arrivals =
            |(now, before): (&Vec<usize>, &Vec<usize>)| now.iter().filter(|it| !before.contains(it)).count();
        placement.iter().zip(self.previous).map(arrivals).sum()
    }

    fn solutions(&self, allowed: f64) -> Vec<(f64, Placement)> {
        (0..SOLUTIONS).map(|number| Partition::start(self, number).improve(number, allowed)).collect()
    }
}

struct Partition<'a> {
    demands: &'a [Demand],
    /// Each server's sites, the largest first.
    sites: Vec<Vec<usize>>,
    servers_of: Placement,
    totals: Vec<Demand>,
    /// What each server's totals should be: 100, unless no site has any.
    quota: Demand,
    random: Random,
}

/// A site of the first server and one of the second, either of which may be none.
type Swap = (Option<usize>, Option<usize>);

impl<'a> Partition<'a> {
    /// The previous partition, with servers added and dropped at random where the copies differ.
    fn start(problem: &Problem<'a>, number: u64) -> Self {
        let servers = problem.options.servers;
        let quota = |part: fn(&Demand) -> f64| {
            if problem.demands.iter().any(|it| part(it) > 0.0) { 100.0 } else { 0.0 }
        };
        let mut partition = Self {
            demands: problem.demands,
            sites: vec![Vec::new(); servers],
            servers_of: vec![Vec::new(); problem.copies.len()],
            totals: vec![Demand::default(); servers],
            quota: Demand {
                working_set: quota(|it| it.working_set),
                access_rate: quota(|it| it.access_rate),
            },
            random: random(mix(problem.options.seed).wrapping_add(number), Stream::Partition),
        };
        for (site, (before, &copies)) in problem.previous.iter().zip(problem.copies).enumerate() {
            let mut chosen = before.clone();
            chosen.shuffle(&mut partition.random);
            while chosen.len() < copies {
                let server = partition.random.random_range(0..servers);
                chosen.extend(Some(server).filter(|server| !chosen.contains(server)));
            }
            chosen[..copies].iter().for_each(|&server| partition.add(site, server));
        }
        partition
    }

    /// Swaps until the deviation is allowed, and gives the best partition met. The four ways of
    /// choosing, by the solution's number, are the paper's.
    fn improve(mut self, number: u64, allowed: f64) -> (f64, Placement) {
        let mut best_deviation = self.deviation();
        let mut since_best = Vec::new();
        let mut idle = 0;
        for _ in 0..200 + 2 * self.demands.len() {
            if best_deviation <= allowed || idle == PATIENCE {
                break;
            }
            let (worst_pair, best_swap) = match number * 10 / SOLUTIONS {
                0 => (true, true),
                1..=3 => (true, false),
                4..=6 => (false, true),
                _ => (self.random.random_bool(0.1), self.random.random_bool(0.1)),
            };
            let Some((x, y)) = self.pick_servers(worst_pair && idle == 0) else { break };
            let Some(swap) = self.pick_swap(x, y, best_swap) else {
                idle += 1;
                continue;
            };
            idle = 0;
            self.swap(swap, x, y);
            since_best.push((swap, x, y));
            if self.deviation() < best_deviation {
                best_deviation = self.deviation();
                since_best.clear();
            }
        }
        since_best.into_iter().rev().for_each(|(swap, x, y)| self.swap(swap, y, x));
        (best_deviation, self.placement())
    }

    /// The pair that differs most, or any with a chance in proportion to its difference. Neither lists
    /// the pairs, whose number grows with the square of the servers'.
    fn pick_servers(&mut self, worst: bool) -> Option<(usize, usize)> {
        let servers = 0..self.totals.len();
        // |a| + |b| is the greater of |a + b| and |a - b|, so the pair is the two ends of one diagonal.
        let ends = |sign: f64| {
            let along =
                |server: usize| self.totals[server].working_set + sign * self.totals[server].access_rate;
            let order = |x: &usize, y: &usize| along(*x).total_cmp(&along(*y));
            let (x, y) = (servers.clone().max_by(order)?, servers.clone().min_by(order)?);
            Some(((x, y), self.difference((None, None), x, y)))
        };
        let (pair, widest) = [ends(1.0)?, ends(-1.0)?].into_iter().max_by(|a, b| a.1.total_cmp(&b.1))?;
        if widest <= NEGLIGIBLE {
            return None;
        }
        if worst {
            return Some(pair);
        }
        // Every server is half of `widest` from one of that pair, so this takes no more tries than servers.
        loop {
            let [x, y] = [(); 2].map(|()| self.random.random_range(servers.clone()));
            if self.random.random::<f64>() * widest < self.difference((None, None), x, y) {
                return Some((x, y));
            }
        }
    }

    fn pick_swap(&mut self, x: usize, y: usize, best: bool) -> Option<Swap> {
        let (from_x, from_y) = (self.candidates(x, y), self.candidates(y, x));
        let before = self.difference((None, None), x, y);
        let swaps = from_x.iter().flat_map(|&p| from_y.iter().map(move |&q| (p, q)));
        let benefits = swaps.map(|swap| (swap, before - self.difference(swap, x, y))).collect();
        pick(benefits, best, &mut self.random)
    }

    fn candidates(&mut self, from: usize, to: usize) -> Vec<Option<usize>> {
        let (largest, others) = self.sites[from].split_at(CANDIDATES.min(self.sites[from].len()));
        let sites = largest.iter().chain(others.sample(&mut self.random, CANDIDATES));
        sites
            .filter(|&&site| !self.servers_of[site].contains(&to))
            .map(|&site| Some(site))
            .chain([None])
            .collect()
    }

    /// The paper's Deviation(X, Y), as it would be after the swap.
    fn difference(&self, (p, q): Swap, x: usize, y: usize) -> f64 {
        let [p, q] = [p, q].map(|site| site.map_or(Demand::default(), |site| self.demands[site]));
        let gap = |part: fn(&Demand) -> f64| {
            part(&self.totals[x]) - part(&self.totals[y]) - 2.0 * (part(&p) - part(&q))
        };
        gap(|it| it.working_set).abs() + gap(|it| it.access_rate).abs()
    }

    /// How far the worst server is from its quota, in percent.
    fn deviation(&self) -> f64 {
        let gaps = |total: &Demand| {
            [total.working_set - self.quota.working_set, total.access_rate - self.quota.access_rate]
        };
        self.totals.iter().flat_map(gaps).map(f64::abs).fold(0.0, f64::max)
    }

    fn swap(&mut self, (p, q): Swap, x: usize, y: usize) {
        for (site, from, to) in [(p, x, y), (q, y, x)] {
            let Some(site) = site else { continue };
            self.sites[from].retain(|&other| other != site);
            self.servers_of[site].retain(|&server| server != from);
            self.totals[from].working_set -= self.demands[site].working_set;
            self.totals[from].access_rate -= self.demands[site].access_rate;
            self.add(site, to);
        }
    }

    fn add(&mut self, site: usize, server: usize) {
        let size = |site: usize| self.demands[site].working_set + self.demands[site].access_rate;
        let place = self.sites[server].partition_point(|&other| size(other) >= size(site));
        self.sites[server].insert(place, site);
        self.servers_of[site].push(server);
        self.totals[server].working_set += self.demands[site].working_set;
        self.totals[server].access_rate += self.demands[site].access_rate;
    }

    fn placement(&self) -> Placement {
        let mut placement = self.servers_of.clone();
        placement.iter_mut().for_each(|servers| servers.sort_unstable());
        placement
    }
}

/// The item with the greatest weight, or any with a chance in proportion to its weight, if positive.
fn pick<T: Copy>(mut weighted: Vec<(T, f64)>, greatest: bool, random: &mut Random) -> Option<T> {
    weighted.retain(|&(_, weight)| weight > NEGLIGIBLE);
    let chosen = if greatest {
        weighted.iter().max_by(|a, b| a.1.total_cmp(&b.1))
    } else {
        let mut left = random.random::<f64>() * weighted.iter().map(|(_, weight)| weight).sum::<f64>();
        weighted.iter().find(|(_, weight)| {
            left -= weight;
            left <= 0.0
        })
    };
    chosen.map(|&(item, _)| item)
}
