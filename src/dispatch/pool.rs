//! Weighs the servers that share one load beside each other, and keeps the guard rails.

use super::reason::Reason;
use super::share::Peers;
use super::{Member, Settings};
use crate::time::{Span, TICK, Time};

/// A pool's trouble ends only after this long, so that one overload is one alert.
const TROUBLE_LINGERS: Span = Span::seconds(5);
/// Seconds over which the Load Balance Metric is averaged.
const BALANCE_MEMORY: f64 = 30.0;

/// Set each member's `reading`, call [`Pool::update`] once a tick, and read each one's weight.
#[derive(Clone, Debug, Default)]
pub struct Pool {
    pub members: Vec<Member>,
    trouble: Option<Trouble>,
    peak_load: f64,
    mean_load: f64,
}

/// More than half of a pool has a verdict against it.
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
        let survey = Survey::of(&self.members, now);
        for member in &mut self.members {
            let peers = survey.without(member, now);
            member.weigh(now, settings.ramp, &peers);
        }
        self.normalise(now);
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
        (self.mean_load > 1e-3).then(|| self.peak_load / self.mean_load)
    }

    fn present(&self, now: Time) -> impl Iterator<Item = &Member> {
        self.members.iter().filter(move |member| member.is_present(now))
    }

    fn find_trouble(&mut self, now: Time) {
        let present = self.present(now).count();
        let troubled = self.present(now).filter(|member| member.reading.is_troubled()).count();
        if troubled >= 2 && 2 * troubled > present {
            let is_overload = self.present(now).any(|member| member.reading.state.is_shortage());
            self.trouble = Some(Trouble { troubled, present, is_overload, last_seen: now });
        }
        self.trouble.take_if(|trouble| now.since(trouble.last_seen) > TROUBLE_LINGERS);
    }

    /// Only ratios matter to a balancer. Where every server has met its limit, the largest is 100.
    fn normalise(&mut self, now: Time) {
        let is_settled = |member: &Member| !member.share.is_queueing() && !member.is_out();
        let largest = self.present(now).map(|member| member.share.weight()).fold(0.0, f64::max);
        if largest < 100.0 && self.present(now).count() > 1 && self.present(now).all(is_settled) {
            self.members.iter_mut().for_each(|member| member.share.scale(100.0 / largest));
        }
    }

    /// With most of the pool impaired, the rest would only be overloaded in their turn. A stopped
    /// server can serve nothing, and gets the floor only when all have stopped.
    fn keep_floor(&mut self, now: Time, floor: u8) {
        let present = self.present(now).count();
        let impaired = self.present(now).filter(|member| member.is_impaired()).count();
        if present > 1 && 2 * impaired <= present && self.trouble.is_none() {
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

    fn measure_balance(&mut self, now: Time) {
        let loads = self.present(now).map(|member| member.reading.in_flight);
        let (count, sum, peak) =
            loads.fold((0, 0, 0), |(n, sum, peak), load| (n + 1, sum + load, load.max(peak)));
        let gain = TICK.as_seconds() / BALANCE_MEMORY;
        self.peak_load += gain * (peak as f64 - self.peak_load);
        self.mean_load += gain * (sum as f64 / f64::from(count.max(1)) - self.mean_load);
    }
}

/// The figures of the servers that could take over traffic, each kind sorted.
struct Survey {
    weight: f64,
    columns: [Vec<f64>; 4],
}

impl Survey {
    fn of(members: &[Member], now: Time) -> Self {
        let mut survey = Self { weight: 0.0, columns: Default::default() };
        for member in members {
            let (weight, figures) = Self::row(member, now);
            survey.weight += weight;
            survey.columns.iter_mut().zip(figures).for_each(|(column, figure)| column.extend(figure));
        }
        survey.columns.iter_mut().for_each(|column| column.sort_unstable_by(f64::total_cmp));
        survey
    }

    fn row(member: &Member, now: Time) -> (f64, [Option<f64>; 4]) {
        let wait = member.share.wait();
        if wait.is_none() || member.is_out() || !member.is_present(now) {
            return (0.0, [None; 4]);
        }
        let reading = &member.reading;
        (member.weight().into(), [reading.slowdown, wait, reading.headroom, Some(member.failures.share())])
    }

    fn without(&self, member: &Member, now: Time) -> Peers {
        let (weight, own) = Self::row(member, now);
        let [slowdown, wait, headroom, failures] =
            std::array::from_fn(|kind| median_without(&self.columns[kind], own[kind]));
        Peers { weight: self.weight - weight, slowdown, wait, headroom, failures: failures.unwrap_or(0.0) }
    }
}

/// The lower median of `sorted`, with one value that equals `own` left out.
fn median_without(sorted: &[f64], own: Option<f64>) -> Option<f64> {
    let middle = (sorted.len() - usize::from(own.is_some())).checked_sub(1)? / 2;
    let shifted = own.is_some_and(|own| own <= sorted[middle]);
    Some(sorted[middle + usize::from(shifted)])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_server_is_not_its_own_peer() {
        assert_eq!(median_without(&[], None), None);
        assert_eq!(median_without(&[1.0], Some(1.0)), None);
        assert_eq!(median_without(&[1.0, 9.0], Some(1.0)), Some(9.0));
        assert_eq!(median_without(&[1.0, 9.0], Some(9.0)), Some(1.0));
        assert_eq!(median_without(&[1.0, 2.0, 3.0, 4.0], Some(1.0)), Some(3.0));
        assert_eq!(median_without(&[1.0, 2.0, 3.0], None), Some(2.0));
    }
}
