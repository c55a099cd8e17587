//! Polls the configured exporters, each by itself, and publishes what they say on the bus.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, sleep_until};

use super::counters::Counters;
use super::scrape::{Access, Scraper};
use super::{Address, Settings};
use crate::agent::bus::{Bus, Machines};
use crate::base::endpoint::Endpoint;
use crate::base::text::printable;
use crate::base::time::Time;
use crate::engine::diagnosis::Machine;
use crate::schema::PeerStatus;
use crate::schema::wording::machine_figures;

const LONGEST_ERROR: usize = 300;
/// A server that has not shown on the wire after this many may be mistyped.
const READINGS_BEFORE_DOUBT: u64 = 5;

/// Whom to poll, and how.
#[derive(Clone, PartialEq)]
pub struct Targets {
    pub settings: Settings,
    /// Servers on one machine share an exporter, which is asked once.
    exporters: BTreeMap<Address, Vec<Endpoint>>,
}

impl Targets {
    pub fn new(settings: Settings, servers: impl Iterator<Item = (Endpoint, Address)>) -> Self {
        let mut exporters: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (server, address) in servers {
            exporters.entry(address).or_default().push(server);
        }
        Self { settings, exporters }
    }
}

/// The task follows the configuration until the bus stops.
pub fn start(bus: Bus, mut wanted: watch::Receiver<Targets>) -> anyhow::Result<JoinHandle<()>> {
    super::check(&wanted.borrow().settings)?;
    Ok(tokio::spawn(async move {
        loop {
            let targets = wanted.borrow_and_update().clone();
            // A reload also reads a rotated password or authority.
            tokio::select! {
                () = poll_all(&bus, &targets) => {}
                Ok(()) = wanted.changed() => {}
                () = bus.stopped() => return,
            }
        }
    }))
}

/// Never ends.
async fn poll_all(bus: &Bus, targets: &Targets) {
    // With a server, since two addresses may differ in nothing but the query that they do not show.
    let status = |(address, servers): (&Address, &Vec<Endpoint>)| PeerStatus {
        name: format!("{address} for {}", servers[0]),
        kind: "node_exporter",
        ..PeerStatus::default()
    };
    bus.machines.send_replace(Machines::new());
    bus.exporters.send_replace(targets.exporters.iter().map(status).collect());
    match (!targets.exporters.is_empty()).then(|| Access::new(&targets.settings)) {
        Some(Ok(access)) => {
            let interval = Duration::from(targets.settings.interval);
            let polls = targets.exporters.iter().enumerate().map(|(place, (address, servers))| {
                // Spread over the interval, so that a large fleet is not asked all at once.
                let delay = interval.mul_f64(place as f64 / targets.exporters.len() as f64);
                Poll { bus, place, servers, interval }.run(Scraper::new(access.clone(), address), delay)
            });
            join_all(polls).await;
        }
        Some(Err(error)) => bus.exporters.send_modify(|peers| {
            peers.iter_mut().for_each(|peer| peer.error = Some(format!("{error:#}")));
        }),
        None => {}
    }
    std::future::pending().await
}

struct Poll<'a> {
    bus: &'a Bus,
    /// In `bus.exporters`.
    place: usize,
    servers: &'a [Endpoint],
    interval: Duration,
}

impl Poll<'_> {
    async fn run(self, mut scraper: Scraper, delay: Duration) -> Infallible {
        sleep(delay).await;
        let mut last: Option<(Instant, Counters)> = None;
        loop {
            let began = Instant::now();
            match scraper.read().await {
                Ok(counters) => {
                    let machine = last.map(|(then, earlier)| counters.since(&earlier, then.elapsed().into()));
                    last = Some((Instant::now(), counters));
                    self.publish(machine, None);
                }
                Err(error) => {
                    last = None;
                    self.publish(None, Some(printable(format!("{error:#}").as_bytes(), LONGEST_ERROR)));
                }
            }
            // Readings that are close together would give noise for rates.
            sleep_until((began + self.interval).max(Instant::now() + self.interval / 2)).await;
        }
    }

    fn unseen_servers(&self) -> Vec<String> {
        let snapshot = self.bus.snapshot.borrow().clone();
        let unseen = self.servers.iter().filter(|&&server| snapshot.server(server).is_none());
        unseen
            .map(|server| format!("no traffic of {server} has been seen: check its address and port"))
            .collect()
    }

    fn publish(&self, machine: Option<Machine>, error: Option<String>) {
        self.bus.machines.send_modify(|machines| {
            for &server in self.servers {
                match machine {
                    Some(machine) => machines.insert(server, machine),
                    None => machines.remove(&server),
                };
            }
        });
        self.bus.exporters.send_modify(|peers| {
            let peer = &mut peers[self.place];
            match (&peer.error, &error) {
                (None, Some(error)) => tracing::warn!("the exporter {}: {error}", peer.name),
                (None, None) if peer.successes == 0 => tracing::info!("the exporter {} answers", peer.name),
                (Some(_), None) => tracing::info!("the exporter {} answers again", peer.name),
                _ => {}
            }
            let warnings =
                if peer.successes >= READINGS_BEFORE_DOUBT { self.unseen_servers() } else { Vec::new() };
            for warning in warnings.iter().filter(|&warning| !peer.warnings.contains(warning)) {
                tracing::warn!("the exporter {}: {warning}", peer.name);
            }
            peer.warnings = warnings;
            if error.is_some() {
                peer.failures += 1;
            } else {
                (peer.successes, peer.last_success) = (peer.successes + 1, Some(Time::now()));
            }
            (peer.detail, peer.error) = (machine.as_ref().map(machine_figures).unwrap_or_default(), error);
        });
    }
}
