//! Which sites should live on which servers: FLEX (Cherkasova and Ponnekanti, 2000).

mod closest;
mod demand;
mod profile;

pub use demand::{Demand, Method};
pub use profile::{Profile, profiles};

/// For each site, its servers in order.
pub type Placement = Vec<Vec<usize>>;

#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub servers: usize,
    /// Each server's cache, in bytes.
    pub memory: u64,
    pub method: Method,
    /// A site is replicated while its working set is above this share of a server's.
    pub alpha: f64,
    /// The same for its access rate.
    pub beta: f64,
    /// The load of a byte from disk, where one from memory is 1.
    pub disk_weight: f64,
    /// How far from an even share a server may be, in percent, before sites are moved.
    pub tolerance: f64,
    pub seed: u64,
}

impl Options {
    /// With the paper's values for the rest.
    pub const fn new(servers: usize, memory: u64) -> Self {
        let method = Method::AdvancedPlus;
        Self { servers, memory, method, alpha: 0.7, beta: 0.7, disk_weight: 10.0, tolerance: 5.0, seed: 1 }
    }
}

pub struct Plan {
    pub placement: Placement,
    /// For each site, on each of its servers.
    pub demands: Vec<Demand>,
}

/// `previous` has an entry for each profile, which is empty for a new site.
pub fn make(profiles: &[Profile], options: &Options, previous: Option<&Placement>) -> Plan {
    let none = vec![Vec::new(); profiles.len()];
    let previous = previous.unwrap_or(&none);
    let (mut copies, demands) = demand::replicate(profiles, options);
    for ((copies, profile), before) in copies.iter_mut().zip(profiles).zip(previous) {
        // Silence in one log is no reason to change a site.
        if profile.requests == 0 {
            *copies = before.len().max(1);
        }
    }
    let placement = closest::Problem { copies: &copies, demands: &demands, previous, options }.solve();
    Plan { placement, demands }
}

/// HAProxy's backend for the sites that are on every server.
pub const DEFAULT_BACKEND: &str = "all_servers";

/// The line with which HAProxy follows a placement.
pub fn use_backend(map_path: &str) -> String {
    format!("use_backend %[req.hdr(host),field(1,:),lower,map({map_path},{DEFAULT_BACKEND})]")
}
