//! The simulator and the planner, which both work on a `trace` of requests.

pub mod placement;
pub mod plan;
pub mod random;
pub mod simulator;
pub mod spec;
pub mod trace;
