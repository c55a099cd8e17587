//! Weighs the servers that share one load beside each other, and keeps the guard rails.

use super::peers::Survey;
use super::ratio::Ratio;
use super::reason::Reason;
use super::{Member, STEP, Settings, shares};
use crate::base::time::{Span, Time};

/// Seconds over which a change in the pool's traffic is noticed.
const RATE_MEMORY: f64 = 2.5;
/// A pool's trouble ends only after this long, so that one overload is one alert.
const TROUBLE_LINGERS: Span = Span::seconds(5);
/// The share of its traffic that well servers must carry for a pool not to be overloaded as a whole.
const ROOM: f64 = 0.2;
/// Seconds over which the Load Balance Metric is averaged.
const BALANCE_MEMORY: f64 = 3.0;

/// Set each member's `reading`, call [`Pool::update`] once a tick, and read each one's weight.
#[derive(Clone, Debug, Default)]
pub struct Pool {
    pub members: Vec<Member>,
    /// Requests a second.
    rate: Ratio,
    trouble: Option<Trouble>,
    load_balance: Option<f64>,
}

/// More than half of a pool has a verdict against it, and the rest cannot make up for that.
#[derive(Clone, Copy, Debug)]
struct Trouble {
    troubled: usize,
    present: usize,
    is_overload: bool,
    last_seen: Time,
}

impl Pool {
    pub fn new(servers: usize) -> Self {
        Self { members: vec![Member::default(); servers], ..Self::default() }
    }

    pub fn update(&mut self, now: Time, settings: &Settings) {
        self.find_trouble(now);
        let is_overloaded = self.trouble.is_some_and(|trouble| trouble.is_overload);
        for member in &mut self.members {
            member.observe(now, settings.ramp, is_overloaded);
        }
        let survey = Survey::of(&self.members);
        for member in &mut self.members {
            member.compare(survey.without(member).as_ref());
        }
        let offered: u64 = self.members.iter().map(|member| member.reading.offered).sum();
        self.rate.add(offered as f64, STEP, RATE_MEMORY);
        let full_rate = shares::full_rate(&self.members, self.rate.value());
        for member in &mut self.members {
            member.weigh(full_rate, settings.ramp);
        }
        self.keep_floor(now, settings.floor);
        self.keep_one_server(settings.floor);
        self.measure_balance(now);
    }

    /// How many servers are in trouble, and of how many, while that is most of them.
    pub(super) fn trouble(&self) -> Option<(usize, usize)> {
        self.trouble.map(|trouble| (trouble.troubled, trouble.present))
    }

    /// The Load Balance Metric: the busiest server's requests in flight over the mean.
    pub(super) fn load_balance(&self) -> Option<f64> {
        self.load_balance
    }

    fn present(&self, now: Time) -> impl Iterator<Item = &Member> {
        self.members.iter().filter(move |member| member.is_present(now))
    }

    fn find_trouble(&mut self, now: Time) {
        let present = self.present(now).count();
        let troubled = self.present(now).filter(|member| member.reading.is_troubled()).count();
        if troubled >= 2 && 2 * troubled > present {
            let is_overload = self.present(now).any(|member| member.reading.state.is_shortage());
            if !is_overload || !self.has_room() {
                self.trouble = Some(Trouble { troubled, present, is_overload, last_seen: now });
            }
        }
        self.trouble.take_if(|trouble| now.since(trouble.last_seen) > TROUBLE_LINGERS);
    }

    /// Whether the servers that do not queue carry enough of the traffic to take over more.
    fn has_room(&self) -> bool {
        let rate = |member: &Member| member.capacity.load.answered;
        let at_ease =
            self.members.iter().filter(|member| !member.is_impaired() && !member.capacity.is_full());
        at_ease.map(rate).sum::<f64>() > ROOM * self.members.iter().map(rate).sum::<f64>()
    }

    /// With most of the pool failing, the rest would only be overloaded in their turn. A stopped
    /// server can serve nothing, and gets the floor only when all have stopped.
    fn keep_floor(&mut self, now: Time, floor: u8) {
        let present = self.present(now).count();
        let failing =
            self.present(now).filter(|member| member.is_out() || member.reading.error_burst).count();
        if present > 1 && 2 * failing <= present && self.trouble.is_none() {
            return;
        }
        let any_runs = self.present(now).any(|member| !member.reading.state.is_stopped());
        for member in &mut self.members {
            let can_serve = !any_runs || !member.reading.state.is_stopped();
            if can_serve
                && member.weight() < floor
                && member.reading.order.is_none()
                && member.is_present(now)
            {
                member.set(floor, Reason::Floor);
            }
        }
    }

    /// A table is never all zeros, whatever an operator has ordered.
    fn keep_one_server(&mut self, floor: u8) {
        if self.members.iter().any(|member| member.weight() > 0) {
            return;
        }
        let all_ordered = self.members.iter().all(|member| member.reading.order.is_some());
        for member in &mut self.members {
            if all_ordered {
                member.set(floor, Reason::LastServer);
            } else if member.reading.order.is_none() {
                member.set(floor, Reason::Floor);
            }
        }
    }

    /// Each server's load is averaged first: at any one instant, even equal servers differ.
    fn measure_balance(&mut self, now: Time) {
        let gain = STEP / BALANCE_MEMORY;
        for member in &mut self.members {
            member.load += gain * (member.reading.in_flight as f64 - member.load);
        }
        let loads = self.present(now).map(|member| member.load);
        let (count, sum, peak) =
            loads.fold((0.0, 0.0, 0.0), |(n, sum, peak), load| (n + 1.0, sum + load, load.max(peak)));
        // The busiest of equal servers lies some standard errors above the mean, which is no imbalance.
        let chance = 2.0 * (peak * gain / 2.0).sqrt();
        self.load_balance = (sum > 1e-3).then(|| ((peak - chance) * count / sum).max(1.0));
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::base::time::TICK;

    #[test]
    fn equal_servers_read_even_and_a_pile_up_shows_and_clears_within_seconds() {
        let (mut pool, mut now) = (Pool::new(4), Time::default());
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let mut run = |seconds, piled: u64| {
            let mut tick = |_| {
                for (place, member) in pool.members.iter_mut().enumerate() {
                    member.reading.offered = 5;
                    member.reading.in_flight = random.random_range(0..4) + if place == 0 { piled } else { 0 };
                }
                now += TICK;
                pool.update(now, &Settings::default());
                pool.load_balance().unwrap()
            };
            (0..4 * seconds).map(&mut tick).collect::<Vec<f64>>()
        };
        assert!(run(120, 0)[20..].iter().all(|&metric| metric < 1.25));
        assert!(run(10, 20)[8] > 1.6);
        assert!(run(15, 0)[48] < 1.25);
    }
}
