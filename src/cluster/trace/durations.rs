//! What the durations in a trace say about the servers that it came from.
//!
//! A duration is service time plus any wait for a worker. The simulator makes its own queues, so the wait
//! must come out. Where durations rose with the load and stayed up, the servers were saturated: the rate
//! at which they finished requests then is their capacity, and Little's law gives their workers.

use std::ops::Range;

/// A window holds at least this many requests and this long, so that its figures are steady.
const WINDOW_REQUESTS: u64 = 50;
const WINDOW_SECONDS: f64 = 1.0;
const MOST_WINDOWS: u64 = 50_000;
/// Logs round to a millisecond, so shorter durations cannot be compared.
const SHORTEST_SECONDS: f64 = 0.001;
/// Against the quickest tenth of windows: where a queue begins, and where it is beyond doubt.
const SLOWED: f64 = 1.5;
const QUEUED: f64 = 3.0;
const QUEUED_WINDOWS: usize = 3;
/// A slow spell at the usual rate has another cause than load, and so has one far below a rate that was
/// served promptly.
const ABOVE_USUAL_RATE: f64 = 1.2;
const NEAR_BEST_RATE: f64 = 0.8;
/// Durations are counted by doublings from the shortest, up to half a minute.
const OCTAVES: usize = 16;
/// An octave with this share of the prompt requests is a usual one.
const USUAL_SHARE: f64 = 0.1;

#[derive(Clone, Debug)]
pub struct Durations {
    /// The mean time of a request that did not queue.
    pub service_seconds: f64,
    /// The most requests that were being served at once, over a window.
    pub most_in_service: f64,
    /// Requests a second that all servers together finished while they were saturated, if they ever were.
    pub capacity: Option<f64>,
    /// Places in the trace, in order, and the share of their durations that was service.
    pub(super) queued: Vec<(Range<u64>, f32)>,
}

#[derive(Clone, Default)]
struct Window {
    places: Range<u64>,
    start: f64,
    seconds: f64,
    timed: f64,
    sum: f64,
    sum_of_logs: f64,
    by_octave: [u32; OCTAVES],
}

impl Window {
    fn mean(&self) -> f64 {
        self.sum / self.timed
    }

    /// The geometric mean, which one long request hardly moves, as a multiple of the shortest.
    fn typical(&self) -> f64 {
        (self.sum_of_logs / self.timed).exp2()
    }

    fn rate(&self) -> f64 {
        self.timed / self.seconds
    }
}

/// Takes a trace's requests in time order.
pub struct Survey {
    window_requests: f64,
    windows: Vec<Window>,
    open: Window,
}

impl Survey {
    pub fn new(requests: u64) -> Self {
        let window_requests = WINDOW_REQUESTS.max(requests / MOST_WINDOWS) as f64;
        Self { window_requests, windows: Vec::new(), open: Window::default() }
    }

    #[inline]
    pub fn take(&mut self, time: f64, duration: Option<f32>) {
        let open = &mut self.open;
        open.seconds = time - open.start;
        if open.timed >= self.window_requests && open.seconds >= WINDOW_SECONDS {
            let next = Window { places: open.places.end..open.places.end, start: time, ..Window::default() };
            self.windows.push(std::mem::replace(open, next));
        }
        open.places.end += 1;
        if let Some(seconds) = duration.map(f64::from) {
            open.timed += 1.0;
            open.sum += seconds;
            let doublings = (seconds / SHORTEST_SECONDS).max(1.0).log2();
            open.sum_of_logs += doublings;
            open.by_octave[(doublings as usize).min(OCTAVES - 1)] += 1;
        }
    }

    /// `None` unless most requests have a duration, and some took any time.
    pub fn finish(self) -> Option<Durations> {
        let Self { mut windows, mut open, .. } = self;
        let requests = open.places.end as f64;
        open.seconds = open.seconds.max(WINDOW_SECONDS);
        windows.extend(Some(open).filter(|open| open.timed > 0.0));
        if total(&windows, |it| it.timed) * 2.0 <= requests || total(&windows, |it| it.sum) == 0.0 {
            return None;
        }
        let quick = quantile(windows.iter().map(Window::typical), 0.1);
        let is_slowed = |window: &Window| window.typical() >= SLOWED * quick;
        let prompt = || windows.iter().filter(|it| !is_slowed(it));
        let least_capacity = (ABOVE_USUAL_RATE * total(prompt(), |it| it.timed)
            / total(prompt(), |it| it.seconds))
        .max(NEAR_BEST_RATE * quantile(prompt().map(Window::rate), 0.9));

        let count_in = |octave: usize| move |it: &Window| f64::from(it.by_octave[octave]);
        let is_usual = |&octave: &usize| {
            total(prompt(), count_in(octave)) >= USUAL_SHARE * total(prompt(), |it| it.timed)
        };
        let slowest_usual = count_in((0..OCTAVES).rfind(is_usual).unwrap_or(0));
        let usual_rate = total(prompt(), slowest_usual) / total(prompt(), |it| it.seconds);

        let (mut saturated, mut others) = (Vec::new(), Vec::new());
        let (mut finished, mut seconds) = (0.0, 0.0);
        for spell in windows.chunk_by(|a, b| is_slowed(a) == is_slowed(b)) {
            let queued: Vec<_> = spell.iter().filter(|it| it.typical() >= QUEUED * quick).collect();
            // What was still queued at the end took that much longer to finish.
            let backlog =
                queued.first().zip(queued.last()).map_or(0.0, |(a, b)| (b.mean() - a.mean()).max(0.0));
            let count = total(queued.iter().copied(), |it| it.timed);
            let length = total(queued.iter().copied(), |it| it.seconds) + backlog;
            // A queue delays the usual requests. Long polls that join them do not.
            let is_delayed = |it: &Window| slowest_usual(it) / it.seconds < usual_rate / 2.0;
            let are_delayed = 2 * queued.iter().filter(|it| is_delayed(it)).count() > queued.len();
            if queued.len() >= QUEUED_WINDOWS && count / length >= least_capacity && are_delayed {
                (finished, seconds) = (finished + count, seconds + length);
                saturated.extend(spell);
            } else {
                others.extend(spell);
            }
        }
        let others = || others.iter().copied();
        let service_seconds = total(others(), |it| it.sum) / total(others(), |it| it.timed);
        let service_share = |it: &Window| (it.places.clone(), (service_seconds / it.mean()).min(1.0) as f32);
        Some(Durations {
            service_seconds,
            most_in_service: others().map(|it| it.sum / it.seconds).fold(0.0, f64::max),
            capacity: (finished > 0.0 && service_seconds > 0.0).then(|| finished / seconds),
            queued: saturated.into_iter().map(service_share).collect(),
        })
    }
}

fn total<'a>(windows: impl IntoIterator<Item = &'a Window>, part: impl Fn(&Window) -> f64) -> f64 {
    windows.into_iter().map(part).sum()
}

fn quantile(values: impl Iterator<Item = f64>, share: f64) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get((values.len() as f64 * share) as usize).copied().unwrap_or(0.0)
}
