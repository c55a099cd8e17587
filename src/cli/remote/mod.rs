//! The commands that talk to a running agent or hub.

mod client;
mod note;
mod orders;
mod view;

use std::io::{IsTerminal, Write};
use std::time::Duration;

use reqwest::Method;
use serde_json::{Value, json};

use self::client::{Client, Connection};

const REFRESH: Duration = Duration::from_secs(1);
const CLEAR_SCREEN: &str = "\x1b[H\x1b[2J";

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show what a running agent sees: trouble, servers, drains and silences
    Status(StatusArgs),
    /// List a running agent's incidents, or show one
    Incidents(IncidentsArgs),
    /// Take a server out of use for a while, and hold back its alerts
    Drain(orders::DrainArgs),
    /// Hold a server at a weight for a while
    Pin(orders::PinArgs),
    /// End a server's drain or pin
    Release(orders::ServerArgs),
    /// Hold back alerts for a while, or list or lift the silences
    Silence(orders::SilenceArgs),
    /// Take a server that has gone for good off the list, and close its alerts
    Forget(orders::ServerArgs),
    /// Mark a moment on the charts, such as a release
    Note(note::Args),
}

#[derive(clap::Args)]
pub struct StatusArgs {
    /// Only this server, with its evidence and advice: a name or an address
    server: Option<String>,

    /// Show it anew every second
    #[arg(long, short)]
    watch: bool,

    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Args)]
pub struct IncidentsArgs {
    /// Only this server's: a name or an address
    server: Option<String>,

    /// Show this incident in full
    #[arg(long, conflicts_with_all = ["server", "open", "limit"])]
    id: Option<u64>,

    /// Only those that last
    #[arg(long)]
    open: bool,

    /// At most this many, the newest first
    #[arg(long, value_name = "COUNT", default_value_t = 20)]
    limit: usize,

    #[command(flatten)]
    connection: Connection,
}

pub fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Status(args) => status(&args),
        Command::Incidents(args) => incidents(&args),
        Command::Drain(args) => orders::drain(args),
        Command::Pin(args) => orders::pin(args),
        Command::Release(args) => orders::release(args),
        Command::Silence(args) => orders::silence(args),
        Command::Forget(args) => orders::forget(args),
        Command::Note(args) => note::run(args),
    }
}

fn status(args: &StatusArgs) -> anyhow::Result<()> {
    let client = Client::new(&args.connection)?;
    let look = || match &args.server {
        Some(server) => Ok(client.render(&client.get(&["servers", server], &[])?, view::server)),
        None => anyhow::Ok(client.render(&overview(&client)?, view::overview)),
    };
    let mut text = look()?;
    let mut out = std::io::stdout();
    let clears = args.watch && !args.connection.json && out.is_terminal();
    loop {
        out.write_all(format!("{}{text}", if clears { CLEAR_SCREEN } else { "" }).as_bytes())?;
        if !args.watch {
            return Ok(());
        }
        std::thread::sleep(REFRESH);
        // An agent that restarts does not end the watch, and its last figures do not pass for the present.
        text = look().unwrap_or_else(|error| {
            client.render(&json!({"error": format!("{error:#}")}), |_| format!("Not live: {error:#}\n"))
        });
    }
}

/// The status, with the servers and the open incidents in it.
fn overview(client: &Client) -> anyhow::Result<Value> {
    let mut status = client.get(&["status"], &[])?;
    status["servers"] = client.get(&["servers"], &[])?["servers"].take();
    status["incidents"] =
        client.get(&["incidents"], &[("open", "true"), ("limit", "1000")])?["incidents"].take();
    Ok(status)
}

fn incidents(args: &IncidentsArgs) -> anyhow::Result<()> {
    let client = Client::new(&args.connection)?;
    if let Some(id) = args.id {
        return client
            .print(&client.call(Method::GET, &["incidents", &id.to_string()], None)?, view::incident);
    }
    let (open, limit) = (args.open.to_string(), args.limit.to_string());
    let mut query = vec![("open", open.as_str()), ("limit", &limit)];
    query.extend(args.server.as_deref().map(|server| ("server", server)));
    client.print(&client.get(&["incidents"], &query)?, view::incidents)
}
