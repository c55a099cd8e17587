//! A plan as it is stored, and read again as the previous one. The format is versioned by `schema`.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use anyhow::{Context, ensure};
use serde::{Deserialize, Serialize};

use crate::cluster::placement::{Options, Placement, Profile};
use crate::cluster::simulator::study::Outcome;
use crate::cluster::trace::Trace;

const SCHEMA: u32 = 1;

#[derive(Serialize)]
pub struct Document {
    schema: u32,
    pub method: String,
    pub cache_size_bytes: u64,
    pub servers: Vec<ServerShare>,
    /// The busiest first.
    pub sites: Vec<SiteShare>,
    /// Null without a previous plan.
    pub moves: Option<Vec<Move>>,
    pub simulation: Option<Simulation>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Server {
    pub name: String,
    pub address: Option<IpAddr>,
    pub port: Option<u16>,
}

#[derive(Serialize)]
pub struct ServerShare {
    #[serde(flatten)]
    pub server: Server,
    /// 100 is an even share.
    pub working_set_percent: f64,
    pub access_rate_percent: f64,
}

#[derive(Serialize, Deserialize)]
pub struct Site {
    /// Empty for the requests that name no host.
    pub host: String,
    pub servers: Vec<String>,
}

#[derive(Serialize)]
pub struct SiteShare {
    #[serde(flatten)]
    pub site: Site,
    pub requests: u64,
    pub objects: u64,
    pub working_set_bytes: u64,
    pub transferred_bytes: u64,
    /// On each of its servers, where 100 is a server's even share.
    pub working_set_percent: f64,
    pub access_rate_percent: f64,
}

/// A site whose servers differ from the previous plan's. `from` is empty for a new one.
#[derive(Serialize)]
pub struct Move {
    pub host: String,
    pub from: Vec<String>,
    pub to: Vec<String>,
}

#[derive(Serialize)]
pub struct Simulation {
    pub round_robin: Figures,
    pub plan: Figures,
    pub single_cache_hit_ratio: Option<f64>,
}

#[derive(Serialize)]
pub struct Figures {
    pub hit_ratio: Option<f64>,
    pub byte_hit_ratio: Option<f64>,
    pub throughput: Option<f64>,
}

impl From<&Outcome> for Figures {
    fn from(outcome: &Outcome) -> Self {
        let hits = outcome.measures.hits;
        Self { hit_ratio: hits.ratio(), byte_hit_ratio: hits.byte_ratio(), throughput: outcome.throughput }
    }
}

impl FromStr for Server {
    type Err = String;

    /// `NAME`, `NAME=ADDRESS` or `NAME=ADDRESS:PORT`.
    fn from_str(text: &str) -> Result<Self, String> {
        let (name, place) =
            text.split_once('=').map_or((text, None), |(name, place)| (name, Some(place.trim())));
        let (address, port) = match place.map(|place| (place.parse::<IpAddr>(), place.parse::<SocketAddr>()))
        {
            None => (None, None),
            Some((Ok(address), _)) => (Some(address), None),
            Some((_, Ok(socket))) => (Some(socket.ip()), Some(socket.port())),
            Some(_) => return Err("write NAME=ADDRESS or NAME=ADDRESS:PORT, such as web1=192.0.2.10".into()),
        };
        Ok(Self { name: name.trim().to_owned(), address, port })
    }
}

/// Names go into HAProxy's configuration as they are.
pub fn check_servers(servers: &[Server]) -> anyhow::Result<()> {
    ensure!(!servers.is_empty(), "it names no server");
    for (place, Server { name, port, .. }) in servers.iter().enumerate() {
        let is_plain = !name.is_empty()
            && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
        ensure!(
            is_plain,
            "the server name {name:?} may hold only letters, digits, `.`, `_` and `-`, as in web1=192.0.2.10"
        );
        ensure!(servers[..place].iter().all(|other| other.name != *name), "two servers are named {name}");
        ensure!(*port != Some(0), "the port of {name} must be from 1 to 65535");
    }
    Ok(())
}

/// What matters of an earlier plan. Other fields are ignored, so one can be written by hand.
#[derive(Deserialize)]
pub struct Previous {
    pub cache_size_bytes: Option<u64>,
    pub servers: Vec<Server>,
    sites: Vec<Site>,
}

impl Previous {
    pub fn parse(bytes: &[u8]) -> anyhow::Result<Self> {
        #[derive(Deserialize)]
        struct Version {
            schema: u32,
        }
        let mut text = Vec::new();
        crate::cluster::trace::decode(Box::new(bytes))?.read_to_end(&mut text)?;
        let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&text);
        let not_a_plan = "it is not a plan as `enma plan --output` writes one";
        let Version { schema } = serde_json::from_slice(text).context(not_a_plan)?;
        ensure!(
            schema == SCHEMA,
            "it has schema {schema}, and this enma reads {SCHEMA}: use the enma that wrote it"
        );
        let mut previous: Self = serde_json::from_slice(text).context(not_a_plan)?;
        check_servers(&previous.servers)?;
        let mut hosts = BTreeSet::new();
        for Site { host, servers } in &mut previous.sites {
            *host = crate::cluster::trace::site_name(host.as_bytes());
            ensure!(hosts.insert(host.clone()), "it lists the site {host:?} twice");
            let unknown =
                servers.iter().find(|name| previous.servers.iter().all(|server| server.name != **name));
            ensure!(
                unknown.is_none(),
                "it puts {host:?} on {:?}, which is not among its servers",
                unknown.map_or("", |it| it)
            );
        }
        Ok(previous)
    }
}

impl Document {
    /// Also gives the placement, whose first entries are those of the trace's sites.
    pub fn make(
        trace: &Trace,
        servers: &[Server],
        options: &Options,
        previous: Option<&Previous>,
    ) -> (Self, Placement) {
        let before: BTreeMap<&str, &[String]> = previous
            .iter()
            .flat_map(|it| &it.sites)
            .map(|site| (site.host.as_str(), &site.servers[..]))
            .collect();
        // A site without traffic in this trace still needs its map entry and its records.
        let mut hosts: Vec<&str> = trace.sites.iter().map(String::as_str).collect();
        let seen: BTreeSet<&str> = hosts.iter().copied().collect();
        hosts.extend(before.keys().filter(|host| !seen.contains(*host)));
        let mut profiles = crate::cluster::placement::profiles(trace);
        profiles.resize(hosts.len(), Profile::default());

        let names_before = |host: &str| before.get(host).copied().unwrap_or_default();
        let places = |host: &&str| {
            (0..servers.len()).filter(|&it| names_before(host).contains(&servers[it].name)).collect()
        };
        let plan =
            crate::cluster::placement::make(&profiles, options, Some(&hosts.iter().map(places).collect()));

        let mut shares: Vec<_> = servers.iter().cloned().map(ServerShare::empty).collect();
        let mut sites = Vec::new();
        for (((host, profile), places), demand) in
            hosts.iter().zip(&profiles).zip(&plan.placement).zip(&plan.demands)
        {
            for &place in places {
                shares[place].working_set_percent += demand.working_set;
                shares[place].access_rate_percent += demand.access_rate;
            }
            sites.push(SiteShare {
                site: Site {
                    host: (*host).into(),
                    servers: places.iter().map(|&it| servers[it].name.clone()).collect(),
                },
                requests: profile.requests,
                objects: profile.objects,
                working_set_bytes: profile.working_set() as u64,
                transferred_bytes: profile.transferred() as u64,
                working_set_percent: demand.working_set,
                access_rate_percent: demand.access_rate,
            });
        }
        sites.sort_by(|a, b| {
            b.transferred_bytes.cmp(&a.transferred_bytes).then_with(|| a.site.host.cmp(&b.site.host))
        });
        let moves = sites.iter().filter_map(|it| Move::of(&it.site, names_before(&it.site.host)));
        let moves = previous.map(|_| moves.collect());
        let (method, cache_size_bytes) = (options.method.to_string(), options.memory);
        (
            Self {
                schema: SCHEMA,
                method,
                cache_size_bytes,
                servers: shares,
                sites,
                moves,
                simulation: None,
            },
            plan.placement,
        )
    }

    pub fn to_json(&self) -> serde_json::Result<String> {
        serde_json::to_string_pretty(self).map(|text| text + "\n")
    }
}

impl ServerShare {
    fn empty(server: Server) -> Self {
        Self { server, working_set_percent: 0.0, access_rate_percent: 0.0 }
    }
}

impl Move {
    fn of(site: &Site, from: &[String]) -> Option<Self> {
        let is_same = BTreeSet::from_iter(from) == BTreeSet::from_iter(&site.servers);
        (!is_same).then(|| Self { host: site.host.clone(), from: from.to_vec(), to: site.servers.clone() })
    }
}
