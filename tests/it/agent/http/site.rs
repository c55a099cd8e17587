//! Two real nginx servers behind a bridge named `pool`.

use crate::support::network::{Host, Load, Nginx};

pub const FIRST: &str = "192.0.2.10:80";
pub const SECOND: &str = "192.0.2.11:80";

pub struct Site {
    pub front: Host,
    pub first: Nginx,
    _second: Nginx,
}

impl Site {
    /// Moves the test's thread to the host that has the bridge.
    pub fn enter() -> Self {
        let front = Host::new();
        front.add_bridge("pool", "192.0.2.1");
        let [first, _second] =
            ["192.0.2.10", "192.0.2.11"].map(|ip| Nginx::serve(&front.attach("pool", ip), 80));
        front.enter();
        Self { front, first, _second }
    }

    pub fn load(&self) -> [Load; 2] {
        [FIRST, SECOND].map(|server| self.front.load(server, "/", 40))
    }
}
