//! From TCP segments to the events of web servers: connections, requests and responses.
//!
//! `tracker` finds a segment's connection, `tcp` puts it in order and follows the connection's life,
//! `read` makes exchanges of the bytes, and `report` tells the observer of those of web servers.

mod buffer;
mod event;
mod exchange;
mod read;
mod report;
mod servers;
mod settings;
mod table;
mod target;
mod tcp;
mod tracker;
mod transactions;
mod wheel;

pub use event::*;
pub use settings::{Addresses, CheckAgent, CheckPath, Settings};
pub use target::path_of;
pub use tracker::Tracker;
pub use transactions::{Outcome, Transaction, Transactions};
