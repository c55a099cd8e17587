//! A running agent: the engine's thread, and the tasks that listen to it.

mod bus;

pub use bus::{Bus, Command, Delivery, PeerStatus};
