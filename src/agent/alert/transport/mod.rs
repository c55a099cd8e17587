//! One attempt to hand a message to a receiver, bounded in time.

mod http;
mod smtp;

use super::format::Context;
use super::policy::{Message, Outcome};
use super::settings::{Channel, Receiver};
use crate::base::text::printable;

const LONGEST_ERROR: usize = 400;

#[derive(Clone, Debug)]
pub struct Failure {
    /// The cause and the fix. It never holds a secret.
    pub text: String,
    pub outcome: Outcome,
}

impl Failure {
    fn new(text: &str) -> Self {
        Self { text: printable(text.as_bytes(), LONGEST_ERROR), outcome: Outcome::Failed(None) }
    }
}

impl From<anyhow::Error> for Failure {
    fn from(error: anyhow::Error) -> Self {
        Self::new(&format!("{error:#}"))
    }
}

/// A receiver whose secrets and certificates have been read.
enum Prepared {
    Email(Box<smtp::Mailer>),
    Webhook(http::Poster),
}

fn prepare(channel: &Channel) -> anyhow::Result<Prepared> {
    Ok(match channel {
        Channel::Email(email) => Prepared::Email(smtp::Mailer::new(email)?.into()),
        Channel::Webhook(webhook) => Prepared::Webhook(http::Poster::new(webhook)?),
    })
}

/// Tries all that can be tried without sending.
pub fn check(receiver: &Receiver) -> anyhow::Result<()> {
    prepare(&receiver.channel).map(drop)
}

pub async fn send(receiver: &Receiver, message: &Message, context: &Context) -> Result<(), Failure> {
    let channel = receiver.channel.clone();
    let mut fix = "check that it is up and can be reached".to_owned();
    let attempt = async {
        let prepared =
            tokio::task::spawn_blocking(move || prepare(&channel)).await.map_err(anyhow::Error::from)?;
        match prepared? {
            Prepared::Email(mailer) => {
                fix += ", and that `port` and `security` match";
                mailer.send(message, context).await
            }
            Prepared::Webhook(poster) => {
                if let Some(hint) = poster.proxy_hint() {
                    fix = hint;
                }
                poster.send(message, context).await
            }
        }
    };
    let result = tokio::time::timeout(receiver.timeout.into(), attempt).await;
    result.unwrap_or_else(|_| Err(Failure::new(&format!("no answer within {}: {fix}", receiver.timeout))))
}

/// For text that came from a library or from the other side, which may repeat what it was given.
fn without(secrets: &[String], text: &str) -> String {
    let secrets = secrets.iter().filter(|secret| !secret.is_empty());
    secrets.fold(text.to_owned(), |text, secret| text.replace(secret, "[hidden]"))
}
