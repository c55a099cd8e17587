//! A web server as a queueing model on a virtual clock, wired to the real collector and engine.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::sync::Arc;

use enma::base::endpoint::Endpoint;
use enma::base::time::{Span, TICK, Time};
use enma::engine::diagnosis::{State, Verdict};
use enma::engine::{Engine, Incident};
use enma::sensor::Tick;
use enma::sensor::event::{
    Close, ConnectionEvent, ExchangeEvent, NoAnswer, Observer, Protocol, Request, ServerId, Ticket,
};
use enma::sensor::window::Collector;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

const ID: ServerId = ServerId(0);
const START: Time = Time(1_800_000_000_000_000_000);

pub fn address() -> Endpoint {
    Endpoint::v4([192, 0, 2, 10], 80)
}

#[derive(Clone, Copy, PartialEq)]
pub enum Health {
    Up,
    Refusing,
    Halted,
    Hung,
}

#[derive(Clone)]
pub struct Page {
    pub path: &'static str,
    /// Requests a second, at random.
    pub rate: f64,
    /// Its work takes from half to one and a half times this.
    pub seconds: f64,
    pub needs_worker: bool,
    pub status: u16,
    /// Who asks for it: a range of the last byte of their addresses.
    pub clients: (u8, u8),
}

pub fn page(path: &'static str, rate: f64, seconds: f64) -> Page {
    Page { path, rate, seconds, needs_worker: true, status: 200, clients: (1, 30) }
}

pub fn file(path: &'static str, rate: f64) -> Page {
    Page { needs_worker: false, ..page(path, rate, 0.0005) }
}

/// Which waiting request a free worker takes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Discipline {
    OldestFirst,
    NewestFirst,
    AtRandom,
    /// Each request is given to a worker by chance, and waits for that one.
    QueueForEachWorker,
}

struct Job {
    ticket: Ticket,
    page: Page,
    worker: Option<usize>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Due {
    Answer { ticket: u32, status: u16, frees_worker: bool, worker: Option<usize> },
    Unanswered(Endpoint),
    ClientAsks,
}

pub struct Model {
    pub pages: Vec<Page>,
    pub workers: usize,
    pub discipline: Discipline,
    pub health: Health,
    /// Seconds between the health checks of a balancer that sends no User-Agent.
    pub check_interval: Option<f64>,
    /// Hides paths and statuses, as TLS does.
    pub encrypted: bool,
    /// Requests come on connections that are already open.
    pub pooled: bool,
    /// With more connections open than this, new ones are closed at once.
    pub max_connections: usize,
    /// Added to the work of every page that needs a worker.
    pub extra_seconds: f64,
    /// Requests beyond this many in the queue are given up, the oldest first.
    pub patience: usize,
    /// Work is log-normal with this sigma, in place of evenly spread.
    pub tail: Option<f64>,
    /// Each arrival is this many requests for one page at once.
    pub burst: usize,
    pub software: &'static str,
    /// Clients that ask for the first page again as soon as they are answered.
    looping: usize,
    pub engine: Engine,
    pub incidents: Vec<Incident>,
    /// Each change of state, in seconds from the start.
    pub states: Vec<(f64, State)>,
    pub collector: Collector,
    now: Time,
    dice: ChaCha8Rng,
    due: BinaryHeap<Reverse<(Time, Due)>>,
    queue: VecDeque<Job>,
    busy: usize,
    /// The workers with queues of their own that are busy.
    occupied: Vec<usize>,
    open: usize,
    packets: u64,
}

impl Model {
    pub fn new(seed: u64, workers: usize, pages: &[Page]) -> Self {
        let mut collector = Collector::default();
        collector.discover(ID, address(), START);
        Self {
            pages: pages.to_vec(),
            workers,
            discipline: Discipline::OldestFirst,
            health: Health::Up,
            check_interval: None,
            occupied: Vec::new(),
            encrypted: false,
            pooled: false,
            max_connections: usize::MAX,
            extra_seconds: 0.0,
            patience: usize::MAX,
            tail: None,
            burst: 1,
            software: "",
            looping: 0,
            engine: Engine::new(Arc::default()),
            incidents: Vec::new(),
            states: Vec::new(),
            collector,
            now: START,
            dice: ChaCha8Rng::seed_from_u64(seed),
            due: BinaryHeap::new(),
            queue: VecDeque::new(),
            busy: 0,
            open: 0,
            packets: 0,
        }
    }

    pub fn seconds(&self) -> f64 {
        self.now.since(START).as_seconds()
    }

    pub fn verdict(&self) -> &Verdict {
        &self.engine.snapshot().servers[0].verdict
    }

    /// The states after the first `running`.
    pub fn story(&self) -> Vec<State> {
        self.states.iter().skip(1).map(|&(_, state)| state).collect()
    }

    pub fn add_looping_clients(&mut self, count: usize) {
        self.looping += count;
        self.due.extend((0..count).map(|_| Reverse((self.now, Due::ClientAsks))));
    }

    pub fn scale_load(&mut self, factor: f64) {
        self.pages.iter_mut().for_each(|page| page.rate *= factor);
    }

    pub fn run(&mut self, seconds: f64) -> &mut Self {
        self.run_with(seconds, |_| {})
    }

    pub fn run_with(&mut self, seconds: f64, mut alter: impl FnMut(&mut Tick)) -> &mut Self {
        for _ in 0..(seconds / TICK.as_seconds()).round() as u64 {
            let end = self.now + TICK;
            self.advance(end);
            let mut tick = Tick { end, samples: self.collector.take_samples(end), ..Tick::default() };
            tick.packets.packets = std::mem::take(&mut self.packets);
            alter(&mut tick);
            let changes = self.engine.handle_tick(tick);
            let seconds = self.seconds();
            self.states.extend(changes.transitions.iter().map(|&(_, state)| (seconds, state)));
            for incident in changes.incidents {
                self.incidents.retain(|known| known.id != incident.id);
                self.incidents.push(incident);
            }
        }
        self
    }

    fn advance(&mut self, end: Time) {
        let rate: f64 = self.pages.iter().map(|page| page.rate).sum();
        self.start_work();
        if self.check_interval.is_some_and(|interval| self.seconds() % interval == 0.0) {
            self.arrive(Page { clients: (250, 251), ..file("/health", 0.0) });
        }
        loop {
            let arrival =
                self.now + Span::from_seconds(-(1.0 - self.dice.random::<f64>()).ln() / rate.max(1e-9));
            let next_due = self.due.peek().filter(|_| matches!(self.health, Health::Up | Health::Refusing));
            let due = next_due.map_or(Time::MAX, |Reverse((time, _))| *time).max(self.now);
            self.now = arrival.min(due).min(end);
            if self.now == end {
                break;
            } else if self.now == arrival {
                let mut draw = self.dice.random::<f64>() * rate;
                let page = self.pages.iter().find(|page| (draw -= page.rate, draw < 0.0).1).cloned();
                let page = page.unwrap();
                (0..self.burst).for_each(|_| self.arrive(page.clone()));
            } else if let Some(Reverse((_, due))) = self.due.pop() {
                self.happen(due);
            }
        }
        while let Some(Reverse((_, Due::Unanswered(client)))) =
            self.due.peek().filter(|Reverse((time, _))| *time <= end)
        {
            self.collector.connection(ID, ConnectionEvent::Unanswered { client: *client });
            self.due.pop();
        }
    }

    fn packet(&mut self, from_server: bool) {
        self.packets += 1;
        self.collector.connection(ID, ConnectionEvent::Packet { from_server, bytes: 100, time: self.now });
    }

    fn arrive(&mut self, page: Page) {
        let client = Endpoint::v4(
            [198, 51, 100, self.dice.random_range(page.clients.0..page.clients.1)],
            self.dice.random(),
        );
        self.packet(false);
        if !self.pooled && !self.connect(client) {
            return;
        }
        self.packet(true);
        let (protocol, method, target) =
            if self.encrypted { (Protocol::Inferred, "", "") } else { (Protocol::Http1, "GET", page.path) };
        let request = Request {
            forwarded_for: None,
            blocks: false,
            time: self.now,
            client,
            protocol,
            method: method.as_bytes(),
            host: b"shop.example",
            target: target.as_bytes(),
            is_health_check: false,
            is_first: !self.pooled,
        };
        let ticket = self.collector.request(ID, &request);
        self.collector.exchange(ticket, ExchangeEvent::Sent { time: self.now });
        self.open += 1;
        if !page.needs_worker {
            return self.work(&Job { ticket, page, worker: None });
        }
        let has_own_queue = self.discipline == Discipline::QueueForEachWorker;
        let worker = has_own_queue.then(|| self.dice.random_range(0..self.workers));
        self.queue.push_back(Job { ticket, page, worker });
        self.start_work();
        if self.queue.len() > self.patience {
            let ticket = self.queue.pop_front().unwrap().ticket;
            self.collector
                .exchange(ticket, ExchangeEvent::Unanswered { time: self.now, why: NoAnswer::ClientLeft });
            self.end(ticket);
        }
    }

    fn connect(&mut self, client: Endpoint) -> bool {
        let mut events = vec![ConnectionEvent::Attempt, ConnectionEvent::Arrived];
        let is_admitted = matches!(self.health, Health::Up | Health::Hung);
        match self.health {
            Health::Halted => {
                self.due.retain(|Reverse((_, due))| matches!(due, Due::Unanswered(_)));
                self.due.push(Reverse((self.now + Span::millis(200), Due::Unanswered(client))));
                self.busy = 0;
            }
            Health::Refusing => events.push(ConnectionEvent::Refused { client }),
            Health::Up | Health::Hung => {
                events.push(ConnectionEvent::Accepted { late: false, client });
                events.push(ConnectionEvent::Opened { client, handshake: Some(Span::millis(1)) });
            }
        }
        let is_dropped = is_admitted && self.open >= self.max_connections;
        events.extend(is_dropped.then_some(ConnectionEvent::Closed { client, how: Close::Dropped }));
        events.into_iter().for_each(|event| self.collector.connection(ID, event));
        if self.health == Health::Refusing || is_dropped {
            self.packet(true);
        }
        is_admitted && !is_dropped
    }

    fn start_work(&mut self) {
        while self.busy < self.workers
            && let Some(job) = self.next_job()
        {
            self.occupied.extend(job.worker);
            self.busy += 1;
            self.work(&job);
        }
    }

    fn next_job(&mut self) -> Option<Job> {
        let last = self.queue.len().checked_sub(1)?;
        let is_free = |job: &Job| job.worker.is_some_and(|worker| !self.occupied.contains(&worker));
        let place = match self.discipline {
            Discipline::OldestFirst => 0,
            Discipline::NewestFirst => last,
            Discipline::AtRandom => self.dice.random_range(0..=last),
            Discipline::QueueForEachWorker => self.queue.iter().position(is_free)?,
        };
        self.queue.remove(place)
    }

    fn work(&mut self, job: &Job) {
        let extra = if job.page.needs_worker { self.extra_seconds } else { 0.0 };
        let factor = match self.tail {
            Some(sigma) => self.dice.sample(rand_distr::LogNormal::new(0.0, sigma).unwrap()),
            None => self.dice.random_range(0.5..1.5),
        };
        let work = Span::from_seconds(job.page.seconds * factor + extra);
        let answer = Due::Answer {
            ticket: job.ticket.0,
            status: job.page.status,
            frees_worker: job.page.needs_worker,
            worker: job.worker,
        };
        self.due.push(Reverse((self.now + work, answer)));
    }

    fn happen(&mut self, due: Due) {
        match due {
            Due::Unanswered(client) => self.collector.connection(ID, ConnectionEvent::Unanswered { client }),
            Due::ClientAsks => self.arrive(self.pages[0].clone()),
            Due::Answer { ticket, status, frees_worker, worker } => {
                self.occupied.retain(|&other| Some(other) != worker);
                self.packet(true);
                self.packet(false);
                let (status, software) = (Some(status).filter(|_| !self.encrypted), self.software.as_bytes());
                self.collector.exchange(
                    Ticket(ticket),
                    ExchangeEvent::Answered { time: self.now, status, software, size: 0 },
                );
                self.end(Ticket(ticket));
                self.busy -= usize::from(frees_worker);
                self.start_work();
                if self.looping > 0 {
                    self.due.push(Reverse((self.now + Span::millis(1), Due::ClientAsks)));
                }
            }
        }
    }

    fn end(&mut self, ticket: Ticket) {
        self.collector
            .exchange(ticket, ExchangeEvent::End { time: self.now, body_bytes: 100, complete: true });
        self.open -= 1;
        if !self.pooled {
            self.collector
                .connection(ID, ConnectionEvent::Closed { client: address(), how: Close::Processed });
        }
    }
}
