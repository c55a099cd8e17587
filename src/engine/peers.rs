//! Which servers really share traffic, among those that the configuration gives no pool.
//!
//! A common port is not enough: a payment service on port 8000 is no stand-in for the application.
//! Peers have a caller in common, or are all asked by visitors, and serve a route in common.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use super::ServerStatus;
use crate::base::endpoint::{Endpoint, Host};

/// A server with more callers than this is asked by visitors, directly or through a layer-4 balancer.
const FEW_CALLERS: usize = 8;
/// A caller or a route counts from this share of a server's busiest one.
const NOTABLE: f64 = 0.2;

/// A port, a caller or else visitors, and a route's host and path where any is known.
type Traffic<'a> = (u16, Option<Host>, Option<(&'a str, Option<&'a str>)>);

/// The pool of each server: `port 80`, with the first member's address for all but a port's largest.
pub(super) fn pools(servers: &[&ServerStatus]) -> Vec<Arc<str>> {
    let mut groups: Vec<usize> = (0..servers.len()).collect();
    let mut first_with: BTreeMap<Traffic<'_>, usize> = BTreeMap::new();
    let knows_routes = |place: &usize| routes(servers[*place]).next().is_some();
    let (known, unknown): (Vec<_>, Vec<_>) = (0..servers.len()).partition(knows_routes);
    for place in known.into_iter().chain(unknown) {
        let (server, port) = (servers[place], servers[place].server.port);
        for caller in callers(server) {
            // One that has served nothing, as when it is down, joins the first that shares a caller.
            let by_caller = *first_with.entry((port, caller, None)).or_insert(place);
            let by_routes: Vec<_> = routes(server)
                .map(|route| *first_with.entry((port, caller, Some(route))).or_insert(place))
                .collect();
            for other in if by_routes.is_empty() { vec![by_caller] } else { by_routes } {
                let [own, other] = [place, other].map(|place| leader(&mut groups, place));
                groups[own.max(other)] = own.min(other);
            }
        }
    }
    let leaders: Vec<usize> = (0..servers.len()).map(|place| leader(&mut groups, place)).collect();
    let mut sizes: BTreeMap<usize, usize> = BTreeMap::new();
    leaders
        .iter()
        .filter(|&&leader| !servers[leader].callers.is_empty())
        .for_each(|&leader| *sizes.entry(leader).or_default() += 1);
    let mut largest: BTreeMap<u16, (usize, usize)> = BTreeMap::new();
    for (&leader, &size) in &sizes {
        let best = largest.entry(servers[leader].server.port).or_insert((leader, size));
        *best = if size > best.1 { (leader, size) } else { *best };
    }
    let name = |&leader: &usize| match servers[leader].server {
        first if !sizes.contains_key(&leader) || largest[&first.port].0 == leader => {
            format!("port {}", first.port)
        }
        first => format!("port {} ({})", first.port, first.ip()),
    };
    leaders.iter().map(name).map(Arc::from).collect()
}

fn leader(groups: &mut [usize], mut place: usize) -> usize {
    while groups[place] != place {
        groups[place] = groups[groups[place]];
        place = groups[place];
    }
    place
}

fn callers(server: &ServerStatus) -> Vec<Option<Host>> {
    let size = |caller: &super::Caller| caller.rate + caller.failure_rate;
    let least = server.callers.first().map_or(0.0, size) * NOTABLE;
    let notable = server
        .callers
        .iter()
        .filter(|caller| size(caller) >= least)
        .take(FEW_CALLERS)
        .map(|caller| Some(caller.host));
    notable.chain((server.callers.len() > FEW_CALLERS).then_some(None)).collect()
}

fn routes(server: &ServerStatus) -> impl Iterator<Item = (&str, Option<&str>)> {
    let ranked = &server.rankings.busiest_routes;
    let ranked = if ranked.is_empty() { &server.rankings.busiest_hosts } else { ranked };
    let least = ranked.first().map_or(0.0, |route| route.responses as f64 * NOTABLE);
    // A balancer's check names no host, and says nothing of what a server is for.
    let notable =
        ranked.iter().filter(move |route| route.responses as f64 >= least && !route.host.is_empty());
    // A proxy may put each server's own address into the Host header.
    notable.map(|route| {
        (
            if route.host.starts_with(|first: char| !first.is_ascii_alphabetic()) {
                ""
            } else {
                &*route.host
            },
            route.path.as_deref(),
        )
    })
}

/// Whether it is somebody else's: on the internet, and called only from private addresses.
pub(super) fn is_outside(server: Endpoint, callers: &[super::Caller]) -> bool {
    !is_private(server.ip())
        && !is_reserved(server.ip())
        && !callers.is_empty()
        && callers.iter().all(|caller| is_private(caller.host.ip()))
}

fn is_private(ip: IpAddr) -> bool {
    match ip {
        IpAddr::V4(ip) => {
            ip.is_private()
                || ip.is_loopback()
                || ip.is_link_local()
                || matches!(ip.octets(), [100, 64..128, ..])
        }
        IpAddr::V6(ip) => ip.is_unique_local() || ip.is_loopback() || ip.is_unicast_link_local(),
    }
}

/// For documentation and for benchmarks, and so not on the internet.
fn is_reserved(ip: IpAddr) -> bool {
    match ip {
        IpAddr::V4(ip) => ip.is_documentation() || matches!(ip.octets(), [198, 18 | 19, ..]),
        IpAddr::V6(ip) => matches!(ip.segments(), [0x2001, 0xdb8, ..]),
    }
}
