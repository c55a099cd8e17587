//! Tells a ban or a rate limit, which meets some clients, from a fault, which meets whoever comes.

use std::collections::BTreeSet;

use super::class::Class;
use super::recent::{Call, View, total};
use crate::base::time::Span;

/// The spared clients must have had this share of the good answers. One stray `curl` beside a balancer
/// is no other client.
const OTHERS: f64 = 0.1;
/// It takes this long for all the clients of a ban to have shown themselves.
const SHOWING: Span = Span::seconds(2);
/// A fault goes on finding new victims at its own share. A ban finds less than this part of that.
const NEW_VICTIMS: f64 = 0.5;

/// Whether the failures among `latest_first` may yet be confined to a few clients.
pub fn is_confined(view: &View<'_>, latest_first: &[&Call], is_bad: fn(&Call) -> bool) -> bool {
    let Some(since) = latest_first.last().map(|call| call.until) else { return false };
    let middle = since + view.now.since(since).times(0.5);
    let (mut victims, mut spared, mut new_victims, mut bad) = (BTreeSet::new(), 0.0, 0.0, 0.0);
    for call in latest_first.iter().rev() {
        if call.until >= middle && !victims.contains(&call.client) {
            spared += 1.0;
            new_victims += f64::from(is_bad(call));
        }
        if is_bad(call) {
            victims.insert(call.client);
            bad += 1.0;
        }
    }
    let served = view.recent.finished.iter().filter(|call| call.is_served() && Class::All.holds(call));
    let others =
        served.clone().filter(|call| !victims.contains(&call.client) && !victims.contains(&call.caller));
    let are_most_spared = others.clone().map(|call| call.client).collect::<BTreeSet<_>>().len()
        >= victims.len()
        && total(others) >= OTHERS * total(served);
    let share = bad / latest_first.len() as f64;
    are_most_spared
        && if share == 1.0 {
            // When the others pause, only the banned are left, who were failing before too.
            let earlier =
                view.recent.attempts.iter().filter(|attempt| attempt.until < since && is_bad(attempt));
            victims.difference(&earlier.map(|attempt| attempt.client).collect()).count() <= 2
        } else {
            view.now.since(since) < SHOWING || new_victims < (NEW_VICTIMS * share * spared).max(3.0)
        }
}
