//! What `watch`, `replay` and `hub` share: their flags, and the start and end of the agent.

use std::io::Write;
use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::{oneshot, watch};
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout_at};

use super::alerting::AlertingArgs;
use super::steering::SteeringArgs;
use crate::base::setting::SecretSource;
use crate::config::Config;
use crate::engine::weights;
use crate::history::{self, Place, Saved};
use crate::live::{Bus, Feed, Player};
use crate::schema::Mode;
use crate::serve::{self, Access, PublicUrl};
use crate::{alert, exporter, service};

const TOKEN_VARIABLE: &str = "ENMA_TOKEN";
/// Parts of the two seconds within which a signal ends the agent.
const ENGINE_GRACE: Duration = Duration::from_millis(800);
const TOTAL_GRACE: Duration = Duration::from_millis(1600);

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Agent")]
pub struct AgentArgs {
    /// The configuration file; SIGHUP reads it again
    #[arg(short, long, value_name = "FILE")]
    pub config: Option<PathBuf>,

    /// Keep history, baselines, overrides and unsent alerts in this folder
    #[arg(long, value_name = "DIR")]
    pub state_dir: Option<PathBuf>,

    /// Sends nothing, whichever receivers the file, the flags or the environment name.
    #[arg(skip)]
    pub mutes_alerts: bool,

    #[command(flatten)]
    dashboard: DashboardArgs,
    #[command(flatten)]
    steering: SteeringArgs,
    #[command(flatten)]
    alerting: AlertingArgs,
    #[command(flatten)]
    log: service::LogArgs,
}

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Dashboard")]
struct DashboardArgs {
    /// Where to serve the dashboard and the API; port 0 picks a free one [default: 127.0.0.1:7670]
    #[arg(long, value_name = "ADDRESS", value_parser = serve::Settings::parse_listen)]
    listen: Option<SocketAddr>,

    /// The dashboard's address as people reach it, such as https://ops.example.org/enma/
    #[arg(long)]
    url: Option<PublicUrl>,

    /// Ask for the token in this file; the variable ENMA_TOKEN also gives one
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,

    /// Listen beyond loopback even with no token
    #[arg(long, conflicts_with = "token_file")]
    no_token: bool,

    /// Refuse every call that changes something
    #[arg(long)]
    read_only: bool,
}

impl DashboardArgs {
    fn apply(&self, settings: &mut serve::Settings) {
        let in_environment =
            std::env::var_os(TOKEN_VARIABLE).map(|_| SecretSource::Env(TOKEN_VARIABLE.to_owned()));
        settings.listen = self.listen.unwrap_or(settings.listen);
        settings.url = self.url.clone().or(settings.url.take());
        settings.token =
            self.token_file.clone().map(SecretSource::File).or(settings.token.take()).or(in_environment);
        settings.no_token |= self.no_token;
        settings.read_only |= self.read_only;
    }
}

/// Makes the configuration from the file and the flags, at the start and on each reload.
struct Loader {
    args: AgentArgs,
    own_flags: Box<dyn Fn(&mut Config)>,
}

impl Loader {
    fn load(&self) -> anyhow::Result<Config> {
        let mut config = Config::load(self.args.config.as_deref())?;
        (self.own_flags)(&mut config);
        self.args.dashboard.apply(&mut config.dashboard);
        self.args.steering.apply(&mut config);
        self.args.alerting.apply(&mut config);
        config.dispatch.state_dir.clone_from(&self.args.state_dir);
        if self.args.mutes_alerts && std::mem::take(&mut config.alerts) != alert::Settings::default() {
            tracing::info!("no alert will be sent: --alert turns them on");
        }
        Ok(config)
    }
}

/// An agent that is configured, and has no socket or thread yet.
pub struct Agent {
    loader: Loader,
    mode: Mode,
    source: String,
    config: Arc<Config>,
    access: watch::Sender<Arc<Access>>,
    player: Option<Arc<Player>>,
}

impl Agent {
    /// `own_flags` applies the command's own flags, before the shared ones.
    pub fn prepare(
        args: AgentArgs,
        mode: Mode,
        source: impl Into<String>,
        own_flags: impl Fn(&mut Config) + 'static,
    ) -> anyhow::Result<Self> {
        service::start_logging(&args.log);
        let loader = Loader { args, own_flags: Box::new(own_flags) };
        let config = Arc::new(loader.load()?);
        let access = watch::Sender::new(Arc::new(Access::new(&config.dashboard)?));
        Ok(Self { loader, mode, source: source.into(), config, access, player: None })
    }

    pub fn config(&self) -> Arc<Config> {
        self.config.clone()
    }

    pub fn with_source(self, source: &str) -> Self {
        Self { source: source.to_owned(), ..self }
    }

    pub fn with_player(self, player: Arc<Player>) -> Self {
        Self { player: Some(player), ..self }
    }

    /// Drops its privileges and runs until a signal. `start_source` is called inside the runtime,
    /// and starts whatever publishes on the feed.
    pub fn run(self, start_source: impl FnOnce(Feed) -> anyhow::Result<()>) -> anyhow::Result<()> {
        let listen = self.config.dashboard.listen;
        let socket = TcpListener::bind(listen).with_context(|| {
            format!("cannot serve the dashboard on {listen} (--listen chooses another address)")
        })?;
        service::drop_capabilities();
        // Two workers, so that a large answer to a browser does not hold up a balancer's.
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
        let outcome = runtime.block_on(self.serve(socket, start_source));
        runtime.shutdown_background();
        outcome
    }

    async fn serve(
        &self,
        socket: TcpListener,
        start_source: impl FnOnce(Feed) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut terminate = signal(SignalKind::terminate())?;
        let mut hangup = signal(SignalKind::hangup())?;
        let (running, mut source_ended) = self.start(socket, start_source).await?;
        let outcome = loop {
            tokio::select! {
                _ = interrupt.recv() => break Ok(()),
                _ = terminate.recv() => break Ok(()),
                _ = hangup.recv() => match self.reload(&running.bus) {
                    Ok(()) => tracing::info!("the configuration is reloaded"),
                    Err(error) => tracing::error!("the old configuration stays in force: {error:#}"),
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
        start_source: impl FnOnce(Feed) -> anyhow::Result<()>,
    ) -> anyhow::Result<(Running, oneshot::Receiver<anyhow::Error>)> {
        let mut config = Config::clone(&self.config);
        config.dashboard.listen = socket.local_addr()?;
        let address = config.dashboard.direct_link();
        let (bus, commands) = Bus::new(Arc::new(config));

        let state_dir = self.loader.args.state_dir.as_deref();
        let saved = state_dir.map(Saved::read).unwrap_or_default();
        let history = history::Handle::start(self.place_of_history(), bus.clone())?;
        let context = serve::Context {
            bus: bus.clone(),
            mode: self.mode,
            source: self.source.clone(),
            history: history.clone(),
            player: self.player.clone(),
            access: self.access.subscribe(),
        };
        serve::start(socket, context)?;
        let mut tasks = vec![
            crate::agent::balancer::start(bus.clone()).await?,
            alert::start(bus.clone(), state_dir).await?,
        ];
        // A recording's troubles are past, and a hub's sensors read their own exporters.
        if self.mode == Mode::Watch {
            tasks.push(exporter::start(bus.clone())?);
        }

        let (feed, source_ended) = Feed::new(bus.clone(), commands, history.clone(), saved);
        start_source(feed)?;
        tasks.push(service::start(bus.clone()));
        // A closed standard output is no reason to stop monitoring.
        let _ = writeln!(std::io::stdout(), "Dashboard: {address}");
        Ok((Running { bus, history, tasks }, source_ended))
    }

    fn place_of_history(&self) -> Place {
        match &self.loader.args.state_dir {
            Some(folder) => Place::Folder(folder.clone()),
            None if self.player.as_ref().is_some_and(|player| player.playback().seekable) => Place::Recording,
            None => Place::Memory,
        }
    }

    fn reload(&self, bus: &Bus) -> anyhow::Result<()> {
        let mut config = self.loader.load()?;
        let needing_restart = keep_fixed_keys(&mut config, &self.config);
        config.dashboard.listen = bus.config.borrow().dashboard.listen;
        let access = Access::new(&config.dashboard)?;
        alert::check(&config.alerts)?;
        if self.mode == Mode::Watch {
            exporter::check(&config.exporters)?;
        }
        self.access.send_replace(Arc::new(access));
        bus.config.send_replace(Arc::new(config));
        if !needing_restart.is_empty() {
            tracing::warn!("restart enma to change {}", needing_restart.join(", "));
        }
        Ok(())
    }
}

/// Gives back their running values to the keys that only a restart can change, and names those
/// that differed.
fn keep_fixed_keys(new: &mut Config, running: &Config) -> Vec<&'static str> {
    let mut changed = Vec::new();
    macro_rules! keep {
        ($($section:ident.$key:ident),*) => {$(
            if new.$section.$key != running.$section.$key {
                new.$section.$key.clone_from(&running.$section.$key);
                changed.push(concat!(stringify!($section), ".", stringify!($key)));
            }
        )*};
    }
    keep!(dashboard.listen, capture.interface, capture.threads);
    keep!(capture.buffer_size, capture.snap_length, capture.promiscuous);
    changed
}

struct Running {
    bus: Bus,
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
