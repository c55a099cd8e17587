//! One server: cores and a disk that serve in order of arrival, and a link that all responses share.

use std::collections::VecDeque;

use ahash::AHashMap;

use super::queue::Queue;
use super::{Job, Model};
use crate::cluster::trace::ObjectId;

pub struct Node {
    pub is_up: bool,
    pub speed: f64,
    /// Requests dispatched here and not yet finished.
    pub in_flight: usize,
    /// Their sizes together.
    pub pending_bytes: u64,
    /// Requests dispatched here since the start.
    pub requests: u64,
    /// Seconds of work given to the CPU, the disk and the link since the start.
    pub work: f64,
    pub(super) link: NetworkLink,
    cores: Pool,
    workers: Pool,
    disk_free_at: f64,
    pub(super) loading: Loading,
}

impl Node {
    pub(super) fn new(model: &Model, speed: f64) -> Self {
        let server_bandwidth = model.server_bandwidth * speed;
        Self {
            is_up: true,
            speed,
            in_flight: 0,
            pending_bytes: 0,
            requests: 0,
            work: 0.0,
            link: NetworkLink {
                alone: model.request_bandwidth.min(server_bandwidth).recip(),
                each_other: server_bandwidth.recip(),
                sending: Queue::new(),
                progress: 0.0,
                updated: 0.0,
                next_done: f64::INFINITY,
            },
            cores: Pool(vec![0.0; model.cores].into()),
            workers: Pool(vec![0.0; model.workers.map_or(0, |workers| workers.count)].into()),
            disk_free_at: 0.0,
            loading: Loading::default(),
        }
    }

    /// Books the first free core, and says when the work will be done.
    #[inline]
    pub(super) fn use_cpu(&mut self, now: f64, cost: f64) -> f64 {
        if cost == 0.0 {
            return now;
        }
        let seconds = cost / self.speed;
        self.work += seconds / self.cores.0.len() as f64;
        self.cores.book(now, seconds) + seconds
    }

    /// The same for a worker, which stays taken `hold` times as long.
    pub(super) fn use_worker(&mut self, now: f64, cost: f64, hold: f64) -> f64 {
        let seconds = cost / self.speed;
        self.work += seconds / self.workers.0.len() as f64;
        self.workers.book(now, seconds * hold) + seconds
    }

    #[inline]
    pub(super) fn use_disk(&mut self, now: f64, cost: f64) -> f64 {
        self.work += cost / self.speed;
        self.disk_free_at = self.disk_free_at.max(now) + cost / self.speed;
        self.disk_free_at
    }
}

/// When each of several equal servers is free, the earliest first.
struct Pool(VecDeque<f64>);

impl Pool {
    /// Takes the first that is free, and says when it starts.
    #[inline]
    fn book(&mut self, now: f64, seconds: f64) -> f64 {
        let start = self.0.pop_front().map_or(now, |free_at| free_at.max(now));
        self.0.push_back(start + seconds);
        // It is nearly always the last to end, or close to that.
        let mut place = self.0.len() - 1;
        while place > 0 && self.0[place - 1] > start + seconds {
            self.0.swap(place - 1, place);
            place -= 1;
        }
        start
    }
}

/// Bunt and others' model: each of N responses gets 1 / (1/B_request + (N-1)/B_server) bytes a second.
///
/// All move at one rate, so a single count of bytes tells when each ends.
pub(super) struct NetworkLink {
    /// Seconds a byte for a response that has the link to itself.
    pub alone: f64,
    /// What each other response adds to that.
    pub each_other: f64,
    /// By the `progress` at which each ends.
    sending: Queue<Job>,
    progress: f64,
    updated: f64,
    pub next_done: f64,
}

impl NetworkLink {
    #[inline]
    pub fn start(&mut self, now: f64, job: Job) {
        // Starting afresh when idle keeps the count small, and so precise.
        self.progress = if self.sending.count() == 0 {
            0.0
        } else {
            self.progress + (now - self.updated) / self.seconds_a_byte()
        };
        self.sending.push(self.progress + job.bytes as f64, job);
        self.reschedule(now);
    }

    /// To be called at `next_done`.
    #[inline]
    pub fn finish(&mut self) -> Option<Job> {
        self.progress = self.sending.first_due();
        let job = self.sending.pop();
        self.reschedule(self.next_done);
        job
    }

    fn seconds_a_byte(&self) -> f64 {
        self.alone + self.sending.count().saturating_sub(1) as f64 * self.each_other
    }

    fn reschedule(&mut self, now: f64) {
        self.updated = now;
        self.next_done = match self.sending.count() {
            0 => f64::INFINITY,
            _ => now + (self.sending.first_due() - self.progress).max(0.0) * self.seconds_a_byte(),
        };
    }
}

/// Objects that have their place in the cache but are still on their way. A hit waits for them.
#[derive(Default)]
pub(super) struct Loading {
    ready_at: AHashMap<ObjectId, f64>,
    all_ready_at: f64,
    sweep_at: usize,
}

impl Loading {
    pub fn begin(&mut self, now: f64, object: ObjectId, ready_at: f64) {
        if self.ready_at.len() >= self.sweep_at {
            self.ready_at.retain(|_, ready_at| *ready_at > now);
            self.sweep_at = 2 * self.ready_at.len() + 64;
        }
        self.ready_at.insert(object, ready_at);
        self.all_ready_at = self.all_ready_at.max(ready_at);
    }

    #[inline]
    pub fn ready_at(&self, now: f64, object: ObjectId) -> f64 {
        if now >= self.all_ready_at { now } else { self.ready_at.get(&object).map_or(now, |at| at.max(now)) }
    }
}
