//! The routes that change something.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};

use super::Context;
use super::error::{ApiError, Body, Named};
use super::routes::{Agent, unseen};
use crate::agent::bus::Command;
use crate::agent::source::{SPEEDS, Transport};
use crate::base::endpoint::Endpoint;
use crate::base::text::printable;
use crate::base::time::{Span, Time};
use crate::engine::{Action, Override};
use crate::schema::json::{OverrideJson, ReplayJson, Unix};

const USUAL_SECONDS: f64 = 3600.0;
const MOST_SECONDS: f64 = 30.0 * 86_400.0;
const LONGEST_NOTE: usize = 200;
/// How long an answer waits for its override to reach the disk.
const STORE_PATIENCE: Duration = Duration::from_secs(1);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OverrideForm {
    action: String,
    weight: Option<f64>,
    duration: Option<f64>,
    note: Option<String>,
}

impl OverrideForm {
    fn into_order(self, now: Time) -> Result<Override, String> {
        let action = match (self.action.as_str(), self.weight) {
            ("drain", None | Some(0.0)) => Action::Drain,
            ("drain", Some(_)) => return Err("a drain takes no weight: use \"pin\" to set one".into()),
            ("pin", Some(weight @ 0.0..=100.0)) if weight.fract() == 0.0 => Action::Pin(weight as u8),
            ("pin", _) => return Err("a pin needs a weight: a whole number from 0 to 100".into()),
            _ => return Err("the action must be \"pin\" or \"drain\"".into()),
        };
        let seconds = self.duration.unwrap_or(USUAL_SECONDS);
        if !(1.0..=MOST_SECONDS).contains(&seconds) {
            return Err(format!("the duration must be from 1 to {MOST_SECONDS} seconds (30 days)"));
        }
        let note = self.note.unwrap_or_default();
        if note.chars().count() > LONGEST_NOTE {
            return Err(format!("the note must be at most {LONGEST_NOTE} characters"));
        }
        let note = printable(note.trim().as_bytes(), LONGEST_NOTE).into();
        Ok(Override { action, until: now + Span::from_seconds(seconds), note })
    }
}

pub async fn set_override(
    State(context): Agent,
    Named(server): Named<Endpoint>,
    Body(form): Body<OverrideForm>,
) -> Result<Json<Value>, ApiError> {
    let order = form.into_order(context.now()).map_err(ApiError::bad_input)?;
    let is_configured = context.engine.borrow().named(server).is_some();
    if !is_configured && context.snapshot().server(server).is_none() {
        return Err(unseen(server));
    }
    give_order(&context, server, Some(order)).await
}

pub async fn clear_override(
    State(context): Agent,
    Named(server): Named<Endpoint>,
) -> Result<Json<Value>, ApiError> {
    give_order(&context, server, None).await
}

async fn give_order(
    context: &Context,
    server: Endpoint,
    order: Option<Override>,
) -> Result<Json<Value>, ApiError> {
    let playback = context.player.as_ref().map(|player| player.playback());
    if playback.is_some_and(|playback| playback.ended) {
        return Err(ApiError::new(
            StatusCode::CONFLICT,
            "the replay has ended, so no weight can change any more",
        ));
    }
    // Both in one step, so that the engine and history agree on which of two orders came last.
    context.history.add(|batch| {
        let sent = context.bus.commands.try_send(Command::SetOverride(server, order.clone()));
        sent.map_err(|_| ApiError::busy("too many orders are waiting for the next tick"))?;
        batch.set_override(server, order.clone());
        Ok(())
    })?;
    match &order {
        Some(Override { action: Action::Drain, note, .. }) => tracing::info!(%server, %note, "drained"),
        Some(Override { action: Action::Pin(weight), note, .. }) => {
            tracing::info!(%server, weight, %note, "pinned")
        }
        None => tracing::info!(%server, "handed back"),
    }
    // The order stands even if the disk is slow or full.
    let _ = tokio::time::timeout(STORE_PATIENCE, context.history.ask(|_| Ok(()))).await;
    Ok(Json(json!({ "override": order.as_ref().map(OverrideJson::of) })))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ReplayForm {
    paused: Option<bool>,
    speed: Option<f64>,
    seek: Option<Unix>,
}

pub async fn control_replay(
    State(context): Agent,
    Body(form): Body<ReplayForm>,
) -> Result<Json<Value>, ApiError> {
    let Some(player) = context.player.as_ref().filter(|player| player.playback().seekable) else {
        return Err(ApiError::new(
            StatusCode::CONFLICT,
            "this is live: only a replay of files can pause or seek",
        ));
    };
    if form.speed.is_some_and(|speed| !SPEEDS.contains(&speed)) {
        return Err(ApiError::bad_input(format!(
            "the speed must be from {} to {}",
            SPEEDS.start(),
            SPEEDS.end()
        )));
    }
    let transport = Transport { paused: form.paused, speed: form.speed, seek: form.seek.map(|time| time.0) };
    Ok(Json(json!({ "replay": ReplayJson::from(player.control(transport)) })))
}
