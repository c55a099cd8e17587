//! The inside of the `enma` program, shared with its tests and benchmarks. It offers no Rust API.
//!
//! `docs/internals/architecture.md` has the code map and the invariants.
#![doc(hidden)]

pub mod agent;
pub mod base;
pub mod cli;
pub mod cluster;
pub mod engine;
pub mod report;
pub mod schema;
pub mod sensor;
