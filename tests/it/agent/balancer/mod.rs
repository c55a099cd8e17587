//! Each adapter against the real balancer.

mod agent;
mod envoy;
pub mod haproxy;
mod nginx;
mod rig;
mod settings;
