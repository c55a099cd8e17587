//! A balancer, servers with queues and a plain stand-in for the diagnosis, around the real table.

use std::collections::VecDeque;
use std::sync::Arc;

use enma::base::endpoint::Endpoint;
use enma::base::time::{Span, TICK, Time};
use enma::engine::diagnosis::State;
use enma::engine::weights::{Settings, Table};
use enma::engine::{ServerStatus, Snapshot};
use enma::sensor::window::Counts;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

const STEPS_A_TICK: u32 = 50;
const TICKS_A_SECOND: usize = 4;
/// In units of the usual work: clients give up after this long, and mind after a tenth of it.
const TIMEOUT: f64 = 100.0;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Fault {
    #[default]
    None,
    Hangs,
    Refuses,
    /// Answers this share with a 5xx status at once.
    Errs(f64),
}

#[derive(Default)]
pub struct Server {
    pub workers: usize,
    pub fault: Fault,
    /// Multiplies the work of its requests, and its usual response time.
    pub slowness: f64,
    /// Each request's arrival, and the work that is left of it.
    queue: VecDeque<(f64, f64)>,
    credit: f64,
    tick: Counts,
    waited: f64,
    /// The latest ticks first, each with the sum of its response times.
    past: VecDeque<(Counts, f64)>,
    last_answer: f64,
    slow_ticks: usize,
}

pub struct Model {
    pub servers: Vec<Server>,
    /// Requests a second, and the mean seconds of work in each.
    pub rate: f64,
    pub work: f64,
    pub least_connections: bool,
    /// The balancer takes new weights once in this many ticks.
    pub ticks_between_updates: usize,
    pub table: Table,
    pub snapshot: Snapshot,
    /// Requests that failed or took ten times their usual time.
    pub bad: u64,
    in_force: Vec<u8>,
    ticks: usize,
    now: f64,
    next_arrival: f64,
    dice: ChaCha8Rng,
}

pub fn address(place: usize) -> Endpoint {
    Endpoint::v4([192, 0, 2, 10 + place as u8], 80)
}

impl Model {
    /// One server for each count of workers; a worker serves ten requests a second.
    pub fn new(workers: &[usize], rate: f64, seed: u64) -> Self {
        let status =
            |place| ServerStatus { server: address(place), pool: "web".into(), ..Default::default() };
        Self {
            servers: workers
                .iter()
                .map(|&workers| Server { workers, slowness: 1.0, ..Default::default() })
                .collect(),
            rate,
            work: 0.1,
            least_connections: false,
            ticks_between_updates: 1,
            table: Table::new(&Settings::default()),
            snapshot: Snapshot { servers: (0..workers.len()).map(status).collect(), ..Default::default() },
            bad: 0,
            in_force: vec![100; workers.len()],
            ticks: 0,
            now: 0.0,
            next_arrival: 0.0,
            dice: ChaCha8Rng::seed_from_u64(seed),
        }
    }

    pub fn weights(&self) -> Vec<u8> {
        self.snapshot.servers.iter().map(|status| status.weight.value).collect()
    }

    pub fn reason(&self, place: usize) -> &str {
        &self.snapshot.servers[place].weight.reason
    }

    /// Returns the weights after every tick.
    pub fn run(&mut self, seconds: usize) -> Vec<Vec<u8>> {
        (0..seconds * TICKS_A_SECOND).map(|_| self.tick()).collect()
    }

    fn tick(&mut self) -> Vec<u8> {
        for step in 0..STEPS_A_TICK {
            // Capture and the balancer's polling take most of a tick.
            if step == STEPS_A_TICK * 3 / 4 && self.ticks.is_multiple_of(self.ticks_between_updates) {
                self.in_force = self.weights();
            }
            self.step(TICK.as_seconds() / f64::from(STEPS_A_TICK));
        }
        self.ticks += 1;
        self.snapshot.time = Time::from_seconds(self.now);
        for (server, status) in self.servers.iter_mut().zip(&mut self.snapshot.servers) {
            server.report(status, self.now, self.work * server.slowness);
        }
        self.table.update(&mut self.snapshot);
        self.weights()
    }

    fn step(&mut self, seconds: f64) {
        self.now += seconds;
        while self.next_arrival < self.now {
            self.next_arrival -= (1.0 - self.dice.random::<f64>()).ln() / self.rate;
            self.arrive();
        }
        for server in &mut self.servers {
            self.bad += server.work(self.now, seconds, self.work);
        }
    }

    fn arrive(&mut self) {
        let place = self.choose();
        let server = &mut self.servers[place];
        match server.fault {
            Fault::Refuses => {
                server.tick.refused += 1;
                self.bad += 1;
            }
            Fault::Errs(share) if self.dice.random_bool(share) => {
                server.tick.add(&Counts { requests: 1, responses: 1, status_5xx: 1, ..Counts::default() });
                server.last_answer = self.now;
                self.bad += 1;
            }
            _ => {
                server.tick.requests += 1;
                let work = self.work * server.slowness * self.dice.random_range(0.5..1.5);
                server.queue.push_back((self.now, work));
            }
        }
    }

    /// Smooth weighted round robin, or HAProxy's least-connections, where an idle server comes
    /// first whatever its weight.
    fn choose(&mut self) -> usize {
        let weights: Vec<_> = self.in_force.iter().map(|&weight| f64::from(weight)).collect();
        self.servers.iter_mut().zip(&weights).for_each(|(server, weight)| server.credit += weight);
        let cost = |place: usize| match (self.least_connections, self.servers[place].queue.len()) {
            (false, _) => -self.servers[place].credit,
            (true, 0) => 0.0,
            (true, busy) => (busy + 1) as f64 / weights[place],
        };
        let usable = (0..weights.len()).filter(|&place| weights[place] > 0.0);
        let place = usable.min_by(|&a, &b| cost(a).total_cmp(&cost(b))).expect("the table is all zeros");
        self.servers[place].credit -= weights.iter().sum::<f64>();
        place
    }
}

impl Server {
    /// Returns the requests that ended badly.
    fn work(&mut self, now: f64, seconds: f64, usual: f64) -> u64 {
        let mut bad = 0;
        let mut free = if self.fault == Fault::Hangs { 0 } else { self.workers };
        self.queue.retain_mut(|(arrival, work)| {
            let waited = now - *arrival;
            let is_served = free > 0;
            if is_served {
                free -= 1;
                *work -= seconds;
            }
            if *work <= seconds / 2.0 {
                self.tick.responses += 1;
                (self.waited, self.last_answer) = (self.waited + waited, now);
            } else if !is_served && waited > TIMEOUT * usual {
                self.tick.timeouts += 1;
            } else {
                return true;
            }
            bad += u64::from(waited > TIMEOUT * usual / 10.0);
            false
        });
        bad
    }

    fn sum(&self, seconds: usize) -> (Counts, f64) {
        let mut sum = (Counts::default(), 0.0);
        for (counts, waited) in self.past.iter().take(seconds * TICKS_A_SECOND) {
            sum.0.add(counts);
            sum.1 += waited;
        }
        sum
    }

    fn report(&mut self, status: &mut ServerStatus, now: f64, usual: f64) {
        status.tick = std::mem::take(&mut self.tick);
        status.totals.add(&status.tick);
        self.past.push_front((status.tick, std::mem::take(&mut self.waited)));
        self.past.truncate(10 * TICKS_A_SECOND);
        status.recent.counts = self.sum(10).0;
        status.recent.in_flight = self.queue.len() as u64;

        let (lately, waited) = self.sum(2);
        let served = lately.responses - lately.status_5xx;
        let silence = self.queue.front().map_or(0.0, |&(arrival, _)| now - arrival.max(self.last_answer));
        let verdict = &mut status.verdict;
        verdict.usual = Some((Span::from_seconds(usual), Span::from_seconds(1.45 * usual)));
        verdict.slowdown = (served > 0).then(|| waited / served as f64 / usual);
        verdict.stalled = silence > 5.0 * usual;
        let share = |counts: &Counts| counts.status_5xx as f64 / counts.responses.max(1) as f64;
        let (latest, recent) = (self.sum(1).0, &status.recent.counts);
        let fails_most = latest.status_5xx >= 4 && share(&latest) > 0.6;
        let is_held = verdict.error_burst.is_some() && recent.status_5xx > 0;
        verdict.error_burst =
            (fails_most || is_held || recent.status_5xx >= 5 && share(recent) >= 0.03).then(Arc::default);
        verdict.excess_errors =
            verdict.error_burst.as_ref().map_or(0.0, |_| share(if fails_most { &latest } else { recent }));
        self.slow_ticks = if verdict.slowdown > Some(4.0) { self.slow_ticks + 1 } else { 0 };
        verdict.state = match verdict.state {
            _ if status.tick.refused > 0 => State::Restart,
            _ if silence > 40.0 * usual => State::Crash,
            _ if self.slow_ticks >= TICKS_A_SECOND / 2 => State::ProcessShortage,
            state if state.is_stopped() && status.tick.responses == 0 => state,
            State::ProcessShortage if verdict.slowdown > Some(2.0) => State::ProcessShortage,
            _ => State::Running,
        };
    }
}

/// The lowest and highest weight of one server.
pub fn range(history: &[Vec<u8>], place: usize) -> (u8, u8) {
    history
        .iter()
        .fold((u8::MAX, 0), |(low, high), weights| (low.min(weights[place]), high.max(weights[place])))
}
