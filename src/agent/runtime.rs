//! Starts the agent's parts, hands them a reloaded configuration, and stops them.

use std::io::Write;
use std::net::TcpListener;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use tokio::runtime::{Builder, Handle};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout_at};

use super::bus::Bus;
use super::history::{Place, Saved};
use super::http::{Access, Sessions};
use super::settings::Channels;
use super::source::{Feed, LiveCapture, Replay};
use super::{Settings, alert, balancer, departures, history, host_metrics, http, hub, packets, process};
use crate::schema::Mode;

/// Parts of the two seconds within which a signal ends the agent.
const ENGINE_GRACE: Duration = Duration::from_millis(800);
const TOTAL_GRACE: Duration = Duration::from_millis(1600);

/// Where the snapshots come from.
pub enum Source {
    Interface(LiveCapture),
    Replay(Replay),
    /// The sensors of the `[hub]` section.
    Sensors,
}

/// An agent that is configured, and has no socket or thread yet.
pub struct Agent {
    load: Box<dyn Fn() -> anyhow::Result<Settings>>,
    state_dir: Option<PathBuf>,
    settings: Settings,
    access: Arc<Access>,
}

impl Agent {
    /// `load` is called now and on each reload.
    pub fn new(
        state_dir: Option<PathBuf>,
        load: impl Fn() -> anyhow::Result<Settings> + 'static,
    ) -> anyhow::Result<Self> {
        let settings = load()?;
        let access = Arc::new(Access::new(&settings.dashboard)?);
        Ok(Self { load: Box::new(load), state_dir, settings, access })
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Drops its privileges and runs until a signal. `name` is the source's, for people.
    pub fn run(&self, source: Source, name: &str) -> anyhow::Result<()> {
        let listen = self.settings.dashboard.listen;
        let socket = TcpListener::bind(listen).with_context(|| {
            format!("cannot serve the dashboard on {listen} (--listen chooses another address)")
        })?;
        process::drop_capabilities();
        let runtime = Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
        // The balancers have a thread of their own, which no browser, scrape or sensor can hold up.
        let steering =
            Builder::new_multi_thread().worker_threads(1).thread_name("steering").enable_all().build()?;
        let outcome = runtime.block_on(self.serve(socket, source, name, steering.handle()));
        steering.shutdown_background();
        runtime.shutdown_background();
        outcome
    }

    async fn serve(
        &self,
        socket: TcpListener,
        source: Source,
        name: &str,
        steering: &Handle,
    ) -> anyhow::Result<()> {
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut terminate = signal(SignalKind::terminate())?;
        let mut hangup = signal(SignalKind::hangup())?;
        let (mut running, mut source_ended) = self.start(socket, source, name, steering).await?;
        let outcome = loop {
            tokio::select! {
                _ = interrupt.recv() => break Ok(()),
                _ = terminate.recv() => break Ok(()),
                _ = hangup.recv() => if let Err(error) = self.reload(&mut running) {
                    tracing::error!("the old configuration stays in force: {error:#}");
                },
                error = &mut source_ended => break Err(error.unwrap_or_else(|_| anyhow!("the engine stopped"))),
            }
        };
        running.stop(outcome.is_ok().then_some(source_ended)).await;
        outcome
    }

    async fn start(
        &self,
        socket: TcpListener,
        source: Source,
        name: &str,
        steering: &Handle,
    ) -> anyhow::Result<(Running, oneshot::Receiver<anyhow::Error>)> {
        let (mode, player) = match &source {
            Source::Interface(_) => (Mode::Watch, None),
            Source::Replay(replay) => (Mode::Replay, Some(replay.player())),
            Source::Sensors => (Mode::Hub, None),
        };
        let mut settings = self.settings.clone();
        let listen = socket.local_addr()?;
        settings.dashboard.listen = listen;
        let address = settings.dashboard.direct_link();
        let channels = Channels::new(settings.clone(), self.access.clone());
        let (bus, commands) = Bus::new();

        let state_dir = self.state_dir.as_deref();
        let saved = state_dir.map(Saved::read).unwrap_or_default();
        // Before the balancers start, so that none is told 100% of a drained server.
        bus.overrides.send_replace(saved.overrides.iter().cloned().collect());
        let place = match state_dir {
            Some(folder) => Place::Folder(folder.to_owned()),
            None if player.as_ref().is_some_and(|player| player.playback().seekable) => Place::Recording,
            None => Place::Memory,
        };
        let history = history::Handle::start(place, bus.clone(), channels.history.subscribe())?;
        let (alerts, alert_task) =
            alert::start(bus.clone(), channels.alerts.subscribe(), history.clone(), state_dir).await?;
        let packets = state_dir.filter(|_| mode == Mode::Watch).map(packets::Folder::within);
        let context = http::Context {
            bus: bus.clone(),
            mode,
            source: name.to_owned(),
            history: history.clone(),
            alerts,
            sessions: Sessions::open(state_dir),
            player,
            packets: packets.clone(),
            access: channels.access.subscribe(),
            engine: channels.engine.subscribe(),
        };
        http::start(socket, context)?;
        let balancers = steering.spawn(balancer::start(bus.clone(), channels.balancers.subscribe()));
        let mut tasks = vec![balancers.await??, alert_task];
        // A replay keeps every server, as `analyze` does.
        if mode != Mode::Replay {
            tasks.push(departures::start(bus.clone(), channels.engine.subscribe()));
        }
        // A recording's troubles are past, and a hub's sensors read their own exporters.
        if mode == Mode::Watch {
            tasks.push(host_metrics::start(bus.clone(), channels.host_metrics.subscribe())?);
        }

        let (sensor, engine) = (channels.sensor.subscribe(), channels.engine.subscribe());
        let (feed, source_ended) = Feed::new(bus.clone(), commands, sensor, engine, history.clone(), saved);
        match source {
            Source::Interface(mut capture) => {
                if let Some(folder) = packets {
                    packets::start(bus.clone(), folder, capture.chunks.take(), &settings.sensor.capture)?;
                }
                capture.start_engine(feed)?;
            }
            Source::Replay(replay) => replay.start(feed)?,
            Source::Sensors => hub::start(feed, channels.hub.subscribe()),
        }
        tasks.push(process::start(bus.clone()));
        // A closed standard output is no reason to stop monitoring.
        let _ = writeln!(std::io::stdout(), "Dashboard: {address}");
        Ok((Running { mode, settings, bus, channels, history, tasks }, source_ended))
    }

    fn reload(&self, running: &mut Running) -> anyhow::Result<()> {
        let mut settings = (self.load)()?;
        let needing_restart = settings.keep_fixed_keys(&self.settings);
        settings.dashboard.listen = running.settings.dashboard.listen;
        let access = Access::new(&settings.dashboard)?;
        let old_access = running.channels.access.borrow().clone();
        old_access.check_successor(&access)?;
        alert::check(&settings.alerts)?;
        if running.mode == Mode::Watch {
            host_metrics::check(&settings.host_metrics.settings)?;
        }
        let mut changes = settings.changes_from(&running.settings);
        if access != *old_access && settings.dashboard == running.settings.dashboard {
            changes.push("changed the token".into());
        }
        running.channels.send(settings.clone(), access);
        let changes = if changes.is_empty() { "nothing has changed".into() } else { changes.join(", ") };
        tracing::info!("the configuration is reloaded: {changes}");
        if running.settings.alerts.has_receivers() && !settings.alerts.has_receivers() {
            tracing::warn!("no receiver is left, so nobody will be told of an incident");
        }
        running.settings = settings;
        if !needing_restart.is_empty() {
            tracing::warn!("restart enma to change {}", needing_restart.join(", "));
        }
        Ok(())
    }
}

struct Running {
    mode: Mode,
    /// Those in force, with the port that was picked.
    settings: Settings,
    bus: Bus,
    channels: Channels,
    history: history::Handle,
    tasks: Vec<JoinHandle<()>>,
}

impl Running {
    /// Lets the adapters go neutral and history reach the disk, but waits for neither for long.
    async fn stop(self, source_ended: Option<oneshot::Receiver<anyhow::Error>>) {
        let began = Instant::now();
        self.bus.stopping.send_replace(true);
        let close_history = async {
            if let Some(ended) = source_ended {
                let _ = timeout_at(began + ENGINE_GRACE, ended).await;
            }
            self.history.close().await;
        };
        let everything = async { tokio::join!(futures_util::future::join_all(self.tasks), close_history) };
        if timeout_at(began + TOTAL_GRACE, everything).await.is_err() {
            tracing::warn!("stopped without waiting for a balancer, a receiver or the disk");
        }
    }
}
