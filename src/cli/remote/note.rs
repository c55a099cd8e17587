//! `enma note`.

use reqwest::Method;
use serde_json::json;

use super::client::{Client, Connection};
use super::view::moment;
use crate::base::time::Span;

#[derive(clap::Args)]
pub struct Args {
    /// What happened, such as "Release 4.2"
    text: String,

    /// Only on this server's charts: a name or an address
    #[arg(long)]
    server: Option<String>,

    /// How long ago it happened, such as 10m
    #[arg(long, value_name = "DURATION")]
    ago: Option<Span>,

    #[command(flatten)]
    connection: Connection,
}

pub fn run(Args { text, server, ago, connection }: Args) -> anyhow::Result<()> {
    let client = Client::new(&connection)?;
    let mut form = json!({"text": text});
    if let Some(server) = server {
        form["server"] = client.get(&["servers", &server], &[])?["server"].take();
    }
    if let Some(ago) = ago {
        form["time"] =
            client.get(&["status"], &[])?["time"].as_f64().map(|now| now - ago.as_seconds()).into();
    }
    let answer = client.call(Method::POST, &["notes"], Some(form))?;
    client.print(&answer, |note| format!("The charts are marked at {}.\n", moment(&note["time"])))
}
