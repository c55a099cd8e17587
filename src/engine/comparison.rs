//! What differs between two stretches of one server's traffic, beyond chance.
//!
//! A difference must pass two tests. It is unlikely by chance even among a thousand routes, and it is
//! large: calls that share a queue are not independent, so with enough of them any drift is unlikely.

use crate::base::time::Span;
use crate::sensor::window::{Detail, LogMoments, Name, Ranking, Usage};

/// Standard errors. One test in 150,000 passes by chance.
const SIGNIFICANT: f64 = 4.5;
/// With fewer calls on a side, their variance is too uncertain.
const LEAST_TIMED: u64 = 10;
const TIME_FACTOR: f64 = 1.3;
const LEAST_TIME_CHANGE: Span = Span::millis(1);
const SHARE_FACTOR: f64 = 2.0;
/// Counts that differ by less are too few for the normal approximation.
const LEAST_EXCESS: f64 = 5.0;
/// Visitors come and go, so a client is news only with this share of the calls.
const NOTABLE_CLIENT: f64 = 0.05;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aspect {
    /// The mean time of a call, in seconds.
    Time,
    /// The share of its calls that failed.
    Errors,
    /// Its share of the server's calls.
    Calls,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Difference {
    pub name: Name,
    pub aspect: Aspect,
    pub before: f64,
    pub after: f64,
}

impl Difference {
    /// The name in JSON, and with spaces for people.
    pub fn change(&self) -> &'static str {
        match (self.aspect, self.after > self.before) {
            (Aspect::Time, true) => "slower",
            (Aspect::Time, false) => "faster",
            (Aspect::Errors, true) => "more_errors",
            (Aspect::Errors, false) => "fewer_errors",
            (Aspect::Calls, true) if self.before == 0.0 => "new",
            (Aspect::Calls, true) => "more_calls",
            (Aspect::Calls, false) if self.after == 0.0 => "gone",
            (Aspect::Calls, false) => "fewer_calls",
        }
    }
}

/// Each list starts with the row whose total time has moved most.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Comparison {
    /// Routes or operations; hosts where TLS hides the routes.
    pub routes: Vec<Difference>,
    /// Only those that call far more than they did.
    pub clients: Vec<Difference>,
}

impl Comparison {
    pub fn between(before: &Detail, after: &Detail) -> Self {
        let lengths = after.seconds as f64 / before.seconds.max(1) as f64;
        let routes = if before.routes.rows.is_empty() && after.routes.rows.is_empty() {
            differences(&before.hosts, &after.hosts, lengths)
        } else {
            differences(&before.routes, &after.routes, lengths)
        };
        let mut clients = differences(&before.clients, &after.clients, lengths);
        clients.retain(|it| it.aspect == Aspect::Calls && it.after > it.before.max(NOTABLE_CLIENT));
        Self { routes, clients }
    }
}

/// `lengths` is how many times as long the later stretch is.
fn differences(before: &Ranking, after: &Ranking, lengths: f64) -> Vec<Difference> {
    let all = [before, after].map(|ranking| ranking.total().calls);
    if all.contains(&0) {
        return Vec::new();
    }
    let names = before.rows.keys().chain(after.rows.keys().filter(|name| !before.rows.contains_key(name)));
    let mut found = Vec::new();
    for name in names {
        let [old, new] = [before, after].map(|ranking| ranking.rows.get(name).copied().unwrap_or_default());
        let moved = (new.total.as_seconds() - old.total.as_seconds() * lengths).abs();
        let mut note = |aspect, before, after| {
            found.push((moved, Difference { name: name.clone(), aspect, before, after }));
        };
        if time_rose(&old, &new) || time_rose(&new, &old) {
            note(Aspect::Time, old.mean().as_seconds(), new.mean().as_seconds());
        }
        let [failed, fails] = [old, new].map(|usage| Share::new(usage.errors, usage.calls));
        if failed.rose_to(fails) || fails.rose_to(failed) {
            note(Aspect::Errors, failed.value(), fails.value());
        }
        // What was trimmed away may all have been this name's. And a share also moves when only the
        // others' traffic does, so its own rate must have moved too.
        let calls_rose = |(low, of_low): (u64, u64), (high, of_high): (u64, u64), lengths: f64| {
            Share::new(low, of_low).rose_to(Share::new(high, of_high))
                && high as f64 >= SHARE_FACTOR * low as f64 * lengths
        };
        if calls_rose((old.calls + before.slack, all[0]), (new.calls, all[1]), lengths)
            || calls_rose((new.calls + after.slack, all[1]), (old.calls, all[0]), 1.0 / lengths)
        {
            note(Aspect::Calls, Share::new(old.calls, all[0]).value(), Share::new(new.calls, all[1]).value());
        }
    }
    found.sort_by(|a, b| b.0.total_cmp(&a.0));
    found.into_iter().map(|(_, difference)| difference).collect()
}

/// Welch's test on the logarithms of the times.
fn time_rose(low: &Usage, high: &Usage) -> bool {
    let mean_and_error = |LogMoments { count, sum, squares }: LogMoments| {
        let (count, mean) = (count as f64, sum as f64 / count as f64);
        // The times are rounded to whole steps, so they never agree better than that.
        (mean, (squares as f64 / count - mean * mean).max(1.0) / (count - 1.0))
    };
    let is_large = high.mean() >= low.mean().times(TIME_FACTOR).max(low.mean() + LEAST_TIME_CHANGE);
    is_large && low.spread.count.min(high.spread.count) >= LEAST_TIMED && {
        let [(low, low_error), (high, high_error)] = [low.spread, high.spread].map(mean_and_error);
        high - low > SIGNIFICANT * (low_error + high_error).sqrt()
    }
}

#[derive(Clone, Copy)]
struct Share {
    part: f64,
    whole: f64,
}

impl Share {
    fn new(part: u64, whole: u64) -> Self {
        Self { part: part.min(whole) as f64, whole: whole as f64 }
    }

    fn value(self) -> f64 {
        self.part / self.whole.max(1.0)
    }

    /// The likelihood-ratio test of two proportions, which holds for small counts too.
    fn rose_to(self, other: Self) -> bool {
        let pooled = (self.part + other.part) / (self.whole + other.whole);
        let term = |seen: f64, expected: f64| if seen > 0.0 { seen * (seen / expected).ln() } else { 0.0 };
        let deviance = |Self { part, whole }: Self| {
            2.0 * (term(part, whole * pooled) + term(whole - part, whole * (1.0 - pooled)))
        };
        other.value() >= SHARE_FACTOR * self.value()
            && other.part - self.value() * other.whole >= LEAST_EXCESS
            && deviance(self) + deviance(other) > SIGNIFICANT * SIGNIFICANT
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;
    use rand_distr::{Distribution, LogNormal};

    use super::*;

    /// 200 routes of falling popularity with long-tailed times. `change` gives a route's name, its
    /// factor on the time and its share of errors.
    fn traffic(seed: u64, calls: u64, change: impl Fn(u32) -> (u32, f64, f64)) -> Detail {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut detail = Detail { seconds: 600, ..Detail::default() };
        for _ in 0..calls {
            let (route, factor, failing) = change(200f64.powf(random.random()) as u32);
            let span = Span::from_seconds(factor * LogNormal::new(-3.5, 1.0).unwrap().sample(&mut random));
            let (errors, spread) = (random.random_bool(failing).into(), LogMoments::of(span));
            let usage = Usage { calls: 1, errors, total: span, spread, ..Usage::default() };
            detail.routes.record(&format!("/{route}").into(), &usage);
        }
        detail
    }

    fn usual(route: u32) -> (u32, f64, f64) {
        (route, 1.0, 0.005)
    }

    #[test]
    fn the_same_traffic_shows_no_change_at_any_volume_or_trimming() {
        for seed in 0..10 {
            let mut before = traffic(seed, 5000, usual);
            before.trim(if seed % 2 == 0 { 12 } else { 500 });
            let after = traffic(seed + 100, 300 + 2000 * seed, usual);
            assert_eq!(Comparison::between(&before, &after), Comparison::default());
        }
    }

    #[test]
    fn each_kind_of_change_is_named_and_no_other() {
        let after = traffic(2, 10_000, |route| match route {
            2 => (2, 1.6, 0.005),
            3 => (3, 1.0, 0.1),
            5 => (999, 1.0, 0.005),
            _ => usual(route),
        });
        let found = Comparison::between(&traffic(1, 10_000, usual), &after).routes;
        let mut found: Vec<_> = found.iter().map(|it| format!("{} {}", it.name, it.change())).collect();
        found.sort();
        assert_eq!(found, ["/2 slower", "/3 more_errors", "/5 gone", "/999 new"]);
    }
}
