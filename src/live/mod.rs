//! A running agent: the engine's thread, and the tasks that listen to it.

mod bus;
mod driver;
mod feed;
mod player;
mod replay;
mod watch;

pub use bus::{Bus, Command, Delivery, PeerStatus, Pulse};
pub use feed::{Feed, Order};
pub use player::{Playback, Player, SPEEDS, Transport};
pub use replay::Replay;
pub use watch::LiveCapture;
