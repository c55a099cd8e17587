//! The dashboard, the API and the stream.

mod access;
mod error;
mod forms;
mod listener;
mod names;
mod openapi;
mod orders;
mod packets;
mod past;
mod routes;
mod sessions;
mod settings;
mod silences;
mod status;
mod stream;
mod token;

pub use access::Access;
pub use sessions::Sessions;
pub use settings::{PublicUrl, Settings};

use std::sync::Arc;

use tokio::sync::watch;

use crate::agent::bus::Bus;
use crate::agent::source::Player;
use crate::agent::{alert, history};
use crate::engine;
use crate::schema::Mode;

/// What the routes see of the agent.
pub struct Context {
    pub bus: Bus,
    pub mode: Mode,
    /// The interface, files or sensors, for people.
    pub source: String,
    pub history: history::Handle,
    pub alerts: alert::Handle,
    pub sessions: Sessions,
    pub player: Option<Arc<Player>>,
    pub packets: Option<crate::agent::packets::Folder>,
    /// Replaced when the configuration is reloaded.
    pub access: watch::Receiver<Arc<Access>>,
    /// For the servers that the configuration lists.
    pub engine: watch::Receiver<Arc<engine::Settings>>,
}

impl Context {
    /// Whether ticks are overdue. A replay of files ticks when it is told to.
    fn is_stale(&self) -> bool {
        let is_live = self.player.as_ref().is_none_or(|player| !player.playback().seekable);
        is_live && self.bus.pulse.borrow().is_overdue()
    }
}

/// Serves until the runtime ends.
pub fn start(socket: std::net::TcpListener, context: Context) -> std::io::Result<()> {
    let listener = listener::Bounded::new(socket)?;
    let router = routes::router(Arc::new(context));
    tokio::spawn(async move { axum::serve(listener, router).await });
    Ok(())
}
