//! The running program.

pub mod alert;
pub mod balancer;
pub mod history;
mod host_metrics;
pub mod http;
mod hub;
mod process;
mod site;
