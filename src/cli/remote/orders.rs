//! `enma drain`, `pin`, `release`, `silence` and `forget`.

use anyhow::ensure;
use reqwest::Method;
use serde_json::{Value, json};

use super::client::{Client, Connection};
use super::view::{self, items, text};

#[derive(clap::Args)]
pub struct ServerArgs {
    /// A name from the configuration, or an address such as 192.0.2.10:80
    server: String,

    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Args)]
pub struct Term {
    /// For how long from now, such as 90s, 10m, 2h or 3d
    #[arg(long = "for", value_name = "DURATION", default_value = "1h")]
    duration: String,

    /// Why, for whoever looks next
    #[arg(long, value_name = "TEXT")]
    note: Option<String>,
}

#[derive(clap::Args)]
pub struct DrainArgs {
    #[command(flatten)]
    term: Term,

    #[command(flatten)]
    target: ServerArgs,
}

#[derive(clap::Args)]
pub struct PinArgs {
    /// A name from the configuration, or an address such as 192.0.2.10:80
    server: String,

    /// From 0 to 100, a percentage of its weight in the balancer
    #[arg(value_parser = clap::value_parser!(u8).range(..=100))]
    weight: u8,

    #[command(flatten)]
    term: Term,

    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("subjects").multiple(true))]
#[command(group = clap::ArgGroup::new("details").multiple(true).args(["duration", "note", "cause", "lift"]).requires("subjects"))]
pub struct SilenceArgs {
    /// Names or addresses. With no subject at all, the silences are listed
    #[arg(value_name = "SERVER", group = "subjects")]
    servers: Vec<String>,

    /// A pool and all its servers
    #[arg(long, value_name = "NAME", group = "subjects")]
    pool: Vec<String>,

    /// One of a hub's sensors
    #[arg(long, value_name = "NAME", group = "subjects")]
    sensor: Vec<String>,

    /// Every alert
    #[arg(long, group = "subjects", conflicts_with_all = ["servers", "pool", "sensor"])]
    all: bool,

    /// Only alerts with this cause, such as restart
    #[arg(long, value_name = "CAUSE")]
    cause: Vec<String>,

    /// End the silences that name one of these subjects, or with --all every one
    #[arg(long, conflicts_with_all = ["duration", "note", "cause"])]
    lift: bool,

    #[command(flatten)]
    term: Term,

    #[command(flatten)]
    connection: Connection,
}

pub fn drain(DrainArgs { term, target }: DrainArgs) -> anyhow::Result<()> {
    order(
        &target.connection,
        &target.server,
        json!({"action": "drain", "duration": term.duration, "note": term.note}),
    )
}

pub fn pin(PinArgs { server, weight, term, connection }: PinArgs) -> anyhow::Result<()> {
    order(
        &connection,
        &server,
        json!({"action": "pin", "weight": weight, "duration": term.duration, "note": term.note}),
    )
}

fn order(connection: &Connection, server: &str, form: Value) -> anyhow::Result<()> {
    let client = Client::new(connection)?;
    client.print(&client.call(Method::PUT, &["servers", server, "override"], Some(form))?, |answer| {
        with_notes(format!("{} is {}.", text(&answer["label"]), view::order(&answer["override"])), answer)
    })
}

pub fn release(ServerArgs { server, connection }: ServerArgs) -> anyhow::Result<()> {
    let client = Client::new(&connection)?;
    let answer = client.call(Method::DELETE, &["servers", &server, "override"], None)?;
    client.print(&answer, |_| {
        format!("{server} is released from any drain or pin: its weight follows its state.\n")
    })
}

pub fn forget(ServerArgs { server, connection }: ServerArgs) -> anyhow::Result<()> {
    let client = Client::new(&connection)?;
    client.print(&client.call(Method::DELETE, &["servers", &server], None)?, |answer| {
        with_notes(
            format!(
                "{} is forgotten until it answers again, and its alerts are closed.",
                text(&answer["label"])
            ),
            answer,
        )
    })
}

pub fn silence(args: SilenceArgs) -> anyhow::Result<()> {
    let client = Client::new(&args.connection)?;
    if args.lift {
        return lift(&client, &args);
    }
    let SilenceArgs { servers, pool, sensor, all, cause, term, .. } = args;
    if servers.is_empty() && pool.is_empty() && sensor.is_empty() && !all {
        return client.print(&client.get(&["silences"], &[])?, |answer| match items(&answer["silences"]) {
            [] => "Nothing is silenced.\n".to_owned(),
            silences => silences.iter().map(|silence| view::silence(silence) + "\n").collect(),
        });
    }
    let form = json!({
        "servers": servers, "pools": pool, "sensors": sensor, "all": all, "causes": cause,
        "duration": term.duration, "note": term.note,
    });
    client.print(&client.call(Method::POST, &["silences"], Some(form))?, |answer| {
        with_notes(view::silence(&answer["silence"]), answer)
    })
}

fn lift(client: &Client, args: &SilenceArgs) -> anyhow::Result<()> {
    let mut found =
        if args.all { items(&client.get(&["silences"], &[])?["silences"]).to_vec() } else { Vec::new() };
    for (parameter, names) in [("server", &args.servers), ("pool", &args.pool), ("sensor", &args.sensor)] {
        for name in names {
            found.extend_from_slice(items(&client.get(&["silences"], &[(parameter, name)])?["silences"]));
        }
    }
    ensure!(!found.is_empty(), "there is no such silence: `enma silence` lists them");
    found.retain(|silence| !silence["id"].is_null());
    ensure!(!found.is_empty(), "that silence is in the configuration file: remove it there, and reload");
    found.sort_by_key(|silence| silence["id"].as_u64());
    found.dedup();
    for silence in &found {
        client.call(Method::DELETE, &["silences", &silence["id"].to_string()], None)?;
    }
    client.print(&json!({"lifted": found}), |_| {
        found
            .iter()
            .map(|silence| format!("The silence of {} is lifted.\n", text(&silence["label"])))
            .collect()
    })
}

fn with_notes(sentence: String, answer: &Value) -> String {
    items(&answer["notes"]).iter().fold(sentence + "\n", |all, note| all + &text(note) + "\n")
}
