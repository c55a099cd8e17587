//! Takes clients' addresses out of a snapshot as the settings ask, before anything shows or stores it.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::diagnosis::{Advice, Culprit, Evidence, Explanation};
use super::{Caller, Settings, Snapshot};
use crate::base::text::percent;
use crate::sensor::event::{ClientAddresses, ServiceKind};

pub(super) fn conceal_clients(snapshot: &mut Snapshot, settings: &Settings) {
    let addresses = settings.client_addresses;
    if addresses == ClientAddresses::Full {
        return;
    }
    let followed = snapshot.servers_and_services().map(|status| status.server);
    let site: BTreeSet<_> =
        followed.chain(settings.servers.iter().map(|it| it.address)).map(|it| it.host()).collect();
    let is_tier = |caller: &Caller| site.contains(&caller.host) || caller.host.ip().is_loopback();
    for status in snapshot.servers.iter_mut().chain(&mut snapshot.services) {
        // People call these two. Whatever calls a database is a part of the site.
        if matches!(status.kind, ServiceKind::Web | ServiceKind::Dns) && !status.callers.iter().all(is_tier) {
            status.callers = status.callers.iter().copied().filter(is_tier).collect();
        }
        let verdict = &mut status.verdict;
        for explanation in [&mut verdict.explanation].into_iter().chain(&mut verdict.error_burst) {
            if !explanation.clients.is_empty() {
                conceal(Arc::make_mut(explanation), addresses);
            }
        }
    }
}

fn conceal(explanation: &mut Explanation, addresses: ClientAddresses) {
    let who = |client| {
        addresses.name(client).map_or("One client".into(), |network| format!("A client in {network}"))
    };
    for evidence in &mut explanation.evidence {
        if let Evidence::Brought { culprit, of_connections } = evidence {
            let what = if *of_connections { "connections" } else { "calls" };
            *evidence =
                format!("{} has {} of the {what}.", who(culprit.client), percent(culprit.share)).into();
        }
    }
    for advice in explanation.advice.iter_mut().filter(|advice| matches!(advice, Advice::LimitClient(_))) {
        *advice = "Find that client in the server's log, and limit it if it should not be doing this.".into();
    }
    let keep = |culprit: Culprit| Some(Culprit { client: addresses.keep(culprit.client)?, ..culprit });
    explanation.clients = std::mem::take(&mut explanation.clients).into_iter().filter_map(keep).collect();
}
