//! One server's last second and last ten seconds.

use std::collections::VecDeque;

use super::{Counts, Indices, Latencies, Sample};
use crate::base::time::{SECOND, Span, Time};

const RECENT: Span = Span::seconds(10);

#[derive(Default)]
struct Second {
    end: Time,
    counts: Counts,
    latencies: Latencies,
}

#[derive(Default)]
pub struct Sliding {
    open: Second,
    /// The recent seconds in which anything happened.
    closed: VecDeque<Second>,
    /// Of all the seconds that have left the window.
    older: Latencies,
}

impl Sliding {
    pub fn add(&mut self, sample: &Sample) {
        self.open.counts.add(&sample.counts);
        self.open.latencies.add(&sample.latencies);
    }

    /// Closes the second that ends at `end`, for a server that was first seen `age` ago.
    pub fn close_second(&mut self, end: Time, age: Span, second: &mut Indices, recent: &mut Indices) {
        let closing = Second { end, ..std::mem::take(&mut self.open) };
        (second.span, second.counts, second.timings) = (SECOND, closing.counts, closing.latencies.timings());
        let mut has_changed = closing.counts != Counts::default();
        if has_changed {
            self.closed.push_back(closing);
        }
        while let Some(oldest) = self.closed.pop_front_if(|oldest| end.since(oldest.end) >= RECENT) {
            self.older.add(&oldest.latencies);
            has_changed = true;
        }
        recent.span = age.clamp(SECOND, RECENT);
        if has_changed {
            let mut sum = Second::default();
            for closed in &self.closed {
                sum.counts.add(&closed.counts);
                sum.latencies.add(&closed.latencies);
            }
            (recent.counts, recent.timings) = (sum.counts, sum.latencies.timings());
        }
    }

    /// Since the server was first seen.
    pub fn lifetime(&self) -> Latencies {
        let mut all = self.older.clone();
        self.closed.iter().chain([&self.open]).for_each(|second| all.add(&second.latencies));
        all
    }
}
