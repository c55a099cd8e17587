//! Runs the sensor and the engine on an interface or a recording, and publishes on the bus.

mod driver;
mod feed;
mod player;
mod replay;
mod watch;

pub use feed::{Feed, Input};
pub use player::{Player, SPEEDS, Transport};
pub use replay::Replay;
pub use watch::LiveCapture;
