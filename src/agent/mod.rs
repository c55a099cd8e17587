//! The running program. A `source` or the `hub` publishes on the `bus`, to which the other folders
//! listen; `runtime` starts, reloads and stops them all.

pub mod alert;
pub mod balancer;
pub mod bus;
pub mod client;
pub mod history;
pub mod host_metrics;
pub mod http;
pub mod hub;
pub mod packets;
pub mod process;
pub mod prometheus;
pub mod source;

mod departures;
mod runtime;
mod settings;
mod state_file;

pub use runtime::{Agent, Source};
pub use settings::Settings;
