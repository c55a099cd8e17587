//! A plan in the words of HAProxy and of DNS.
//!
//! A host name comes from whoever sent the request, so only a well-formed one is ever written.

use std::collections::BTreeSet;
use std::net::IpAddr;

use anyhow::{Context, ensure};

use super::document::{Document, Server, Site};
use crate::cluster::placement::DEFAULT_BACKEND;

const HTTP_PORT: u16 = 80;

/// Whether a map can hold it: a host name or an IPv4 address.
pub fn is_routable(host: &str) -> bool {
    let is_label = |label: &str| {
        (1..=63).contains(&label.len())
            && !label.starts_with('-')
            && !label.ends_with('-')
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    host.len() <= 253 && host.split('.').all(is_label)
}

/// Whether it can have an address record, in `zone` if one is given.
pub fn is_in_dns(host: &str, zone: Option<&str>) -> bool {
    let is_in =
        |zone: &str| host.strip_suffix(zone).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'));
    is_routable(host)
        && !host.contains('_')
        && host.parse::<IpAddr>().is_err()
        && zone.map_or(host.contains('.'), is_in)
}

fn routable_sites(document: &Document) -> impl Iterator<Item = &Site> {
    document.sites.iter().map(|share| &share.site).filter(|site| is_routable(&site.host))
}

/// A colon is the one mark that HAProxy allows in a name and a server's name cannot hold.
fn backend_name(document: &Document, servers: &[String]) -> String {
    if servers.len() == document.servers.len() {
        DEFAULT_BACKEND.into()
    } else {
        format!("on:{}", servers.join(":"))
    }
}

pub fn haproxy_map(document: &Document) -> String {
    let lines: BTreeSet<_> = routable_sites(document)
        .map(|site| format!("{} {}\n", site.host, backend_name(document, &site.servers)))
        .collect();
    format!("# Written by enma plan: each host, and its backend.\n{}", String::from_iter(lines))
}

/// The servers that do not hold a site stand by for it, since any server can serve any site.
/// HAProxy's own weight of 1 would leave steering nothing to divide.
pub fn haproxy_backends(document: &Document) -> anyhow::Result<String> {
    let all: Vec<String> = document.servers.iter().map(|share| share.server.name.clone()).collect();
    let groups: BTreeSet<_> = routable_sites(document).map(|site| &site.servers).chain([&all]).collect();
    let mut text =
        String::from("# Written by enma plan: one backend for each set of servers that share a site.\n");
    for group in groups {
        text += &format!(
            "\nbackend {}\n    mode http\n    balance roundrobin\n    option allbackups\n",
            backend_name(document, group)
        );
        for server in document.servers.iter().map(|share| &share.server) {
            let socket = std::net::SocketAddr::new(address(server)?, server.port.unwrap_or(HTTP_PORT));
            let role = if group.contains(&server.name) { "" } else { " backup" };
            text += &format!("    server {} {socket} weight 100 check{role}\n", server.name);
        }
    }
    Ok(text)
}

pub fn dns_records(document: &Document, zone: Option<&str>, ttl: u32) -> anyhow::Result<String> {
    let mut records = BTreeSet::new();
    for site in routable_sites(document).filter(|site| is_in_dns(&site.host, zone)) {
        for share in document.servers.iter().filter(|share| site.servers.contains(&share.server.name)) {
            let address = address(&share.server)?;
            let kind = if address.is_ipv4() { "A" } else { "AAAA" };
            records.insert(format!("{}. {ttl} IN {kind} {address}\n", site.host));
        }
    }
    ensure!(
        !records.is_empty(),
        "no site has a name{}, so there are no DNS records",
        zone.map_or("", |_| " in --dns-zone")
    );
    Ok(format!("; Written by enma plan, to be named in a zone's $INCLUDE.\n{}", String::from_iter(records)))
}

pub fn address(server: &Server) -> anyhow::Result<IpAddr> {
    let name = &server.name;
    server
        .address
        .with_context(|| format!("{name} has no address: list the servers as --nodes {name}=ADDRESS,..."))
}
