//! Divides a pool's traffic among servers of which some have a limit.
//!
//! It is poured in evenly, and what a full server cannot take runs over to the others. Once all are
//! full, each gets its share of their joint capacity. This rests on rates alone, not on the weights
//! in force, so it does not matter how soon the balancer obeys, or whether it does.

use super::Member;

/// The requests a second that a server of weight 100 gets, where any server has a limit.
/// `pool_rate` is the steadier measure of the sum of the members' rates.
pub fn full_rate(members: &[Member], pool_rate: f64) -> Option<f64> {
    let offered = |member: &Member| member.capacity.load.offered;
    let fraction = |member: &Member| f64::from(member.weight()) / 100.0;
    let limited = || members.iter().filter(|member| member.allowance().is_some());
    let busiest = limited().map(offered).reduce(f64::max)?;

    // A server that gets far less than its weight would bring it is not behind the same balancer.
    let others = members.iter().filter(|member| member.allowance().is_none());
    let open: Vec<_> = others.filter(|member| offered(member) >= 0.5 * busiest * fraction(member)).collect();
    let shared: f64 = limited().chain(open.iter().copied()).map(offered).sum();
    let all: f64 = members.iter().map(offered).sum();

    let allowances = limited().filter_map(Member::allowance).collect();
    let open_seats = open.into_iter().map(fraction).sum();
    Some(pour(pool_rate * shared / all.max(f64::MIN_POSITIVE), allowances, open_seats))
}

fn pour(mut rate: f64, mut allowances: Vec<f64>, open_seats: f64) -> f64 {
    allowances.sort_unstable_by(f64::total_cmp);
    let mut seats = open_seats + allowances.len() as f64;
    for &allowance in &allowances {
        if rate / seats <= allowance {
            return rate / seats;
        }
        (rate, seats) = (rate - allowance, seats - 1.0);
    }
    match allowances[..] {
        _ if open_seats >= 0.5 => rate / seats,
        // With no other server to take it, what runs over is the measure of its overload.
        [only] => rate + only,
        _ => allowances.last().copied().unwrap_or(rate),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_full_server_cannot_take_runs_over() {
        assert_eq!(pour(45.0, vec![40.0, 20.0], 1.0), 15.0);
        assert_eq!(pour(90.0, vec![40.0, 20.0], 1.0), 35.0);
        assert_eq!(pour(130.0, vec![40.0, 20.0], 1.0), 70.0);
        assert_eq!(pour(500.0, vec![40.0, 20.0, 80.0], 0.0), 80.0);
        assert_eq!(pour(50.0, vec![20.0], 0.0), 50.0);
    }
}
