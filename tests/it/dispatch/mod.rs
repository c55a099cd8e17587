//! The table in a closed loop on a virtual clock, and each adapter against the real balancer.

mod agent;
mod envoy;
mod guard_rails;
mod haproxy;
mod model;
mod nginx;
mod rig;
mod settings;
mod weights;
