//! The one integration-test binary: the program as a user runs it, and the engine on a virtual clock.

mod agent;
mod cli;
mod cluster;
mod engine;
mod layout;
mod report;
mod schema;
mod sensor;
mod support;
