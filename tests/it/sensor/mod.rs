//! From packets to ticks.

pub mod capture;
pub mod flow;
