//! The routes that change something.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Context;
use super::error::{Answer, ApiError, Body};
use super::forms::{self, Length};
use super::names::Server;
use super::routes::Agent;
use crate::agent::bus::{Command, Standing};
use crate::agent::source::{SPEEDS, Transport};
use crate::base::endpoint::Endpoint;
use crate::base::time::Time;
use crate::engine::{Action, MAX_SERVERS, Override};
use crate::schema::json::{OrderJson, OverrideJson, ReplayJson, Unix};

/// How long an answer waits for its override to reach the disk.
const STORE_PATIENCE: Duration = Duration::from_secs(1);

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OverrideForm {
    #[schemars(extend("enum" = ["drain", "pin"]))]
    action: String,
    /// For a pin: from 0 to 100.
    weight: Option<f64>,
    duration: Option<Length>,
    note: Option<String>,
}

#[derive(Serialize, JsonSchema)]
pub struct OrderAnswerJson {
    server: Endpoint,
    label: String,
    #[serde(rename = "override")]
    order: OverrideJson,
    /// Sentences for whoever gave the order.
    notes: Vec<String>,
}

#[derive(Serialize, JsonSchema)]
pub struct ReleaseJson {
    #[serde(rename = "override")]
    order: (),
}

#[derive(Serialize, JsonSchema)]
pub struct ForgottenJson {
    server: Endpoint,
    label: String,
    notes: Vec<String>,
}

impl OverrideForm {
    fn into_order(self, now: Time) -> Result<Override, ApiError> {
        let action = match (self.action.as_str(), self.weight) {
            ("drain", None | Some(0.0)) => Ok(Action::Drain),
            ("drain", Some(_)) => Err("a drain takes no weight: use \"pin\" to set one"),
            ("pin", Some(weight @ 0.0..=100.0)) if weight.fract() == 0.0 => Ok(Action::Pin(weight as u8)),
            ("pin", _) => Err("a pin needs a weight: a whole number from 0 to 100"),
            _ => Err("the action must be \"pin\" or \"drain\""),
        };
        Ok(Override {
            action: action.map_err(ApiError::bad_input)?,
            until: now + forms::length(self.duration)?,
            note: forms::note(self.note.unwrap_or_default())?.into(),
        })
    }
}

pub async fn set_override(
    State(context): Agent,
    Server(server): Server,
    Body(form): Body<OverrideForm>,
) -> Answer<OrderAnswerJson> {
    let (order, snapshot) = (form.into_order(context.now())?, context.snapshot());
    if snapshot.service(server).is_some() {
        let label = context.label(server);
        return Err(ApiError::conflict(format!(
            "{label} is no web server and has no weight: silence it instead"
        )));
    }
    give_order(&context, server, Some(order.clone())).await?;

    let pool = snapshot.server(server).map(|status| &status.pool);
    let mut peers =
        snapshot.servers.iter().filter(|other| other.server != server && Some(&other.pool) == pool);
    let is_last = pool.is_some()
        && matches!(order.action, Action::Drain | Action::Pin(0))
        && peers.all(|peer| peer.weight.value == 0 || peer.verdict.state.is_stopped());
    let last =
        is_last.then(|| "No other server of its pool can serve, so this one keeps some weight.".to_owned());
    let notes = last.into_iter().chain(context.unseen_note(server)).chain(context.override_notes()).collect();
    Ok(Json(OrderAnswerJson { server, label: context.label(server), order: OverrideJson::of(&order), notes }))
}

pub async fn clear_override(State(context): Agent, Server(server): Server) -> Answer<ReleaseJson> {
    give_order(&context, server, None).await?;
    Ok(Json(ReleaseJson { order: () }))
}

pub async fn forget(State(context): Agent, Server(server): Server) -> Answer<ForgottenJson> {
    let label = context.label(server);
    let note = match context.snapshot().server_or_service(server) {
        None => Some("It was not on the list."),
        Some(status) if status.second.counts.responses > 0 && !status.verdict.state.is_stopped() => {
            Some("It still answers requests, so it will be back at once.")
        }
        Some(_) if context.bus.rosters.borrow().standing(server) == Some(Standing::InUse) => {
            Some("A balancer still has it, and now gives it its whole weight: remove it there, or drain it.")
        }
        Some(_) => None,
    };
    context.command(Command::Forget(server))?;
    tracing::info!(%server, "forgotten by an operator");
    Ok(Json(ForgottenJson { server, label, notes: Vec::from_iter(note.map(str::to_owned)) }))
}

async fn give_order(context: &Context, server: Endpoint, order: Option<Override>) -> Result<(), ApiError> {
    let now = context.now();
    context.bus.overrides.send_modify(|orders| orders.retain(|_, order| order.until > now));
    if order.is_some() && context.bus.overrides.borrow().len() >= MAX_SERVERS {
        return Err(ApiError::conflict(format!("{MAX_SERVERS} servers are drained or pinned: release some")));
    }
    // All in one step, so that the engine, the balancers and history agree on which of two orders came last.
    context.history.add(|batch| {
        context.command(Command::SetOverride(server, order.clone()))?;
        batch.set_override(server, order.clone());
        context.bus.overrides.send_modify(|orders| {
            orders.remove(&server);
            orders.extend(order.clone().map(|order| (server, order)));
        });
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
    Ok(())
}

impl Context {
    fn command(&self, command: Command) -> Result<(), ApiError> {
        if self.player.as_ref().is_some_and(|player| player.playback().ended) {
            return Err(ApiError::conflict("the replay has ended, so nothing can change any more"));
        }
        self.bus
            .commands
            .try_send(command)
            .map_err(|_| ApiError::busy("too many orders are waiting for the next tick"))
    }

    pub(super) fn overrides(&self) -> Vec<OrderJson> {
        let (orders, now) = (self.bus.overrides.borrow().clone(), self.now());
        let standing = orders.into_iter().filter(|(_, order)| order.until > now);
        standing
            .map(|(server, order)| OrderJson {
                server,
                label: self.label(server),
                order: OverrideJson::of(&order),
            })
            .collect()
    }

    pub(super) fn override_notes(&self) -> Vec<String> {
        let reach = match () {
            () if self.bus.adapters.borrow().is_empty() => {
                "No balancer is connected, so no traffic moves. A drain only holds back the server's alerts."
            }
            () if self.alerts.is_dry_run() => {
                "This is a dry run, so no traffic moves. A drain only holds back the server's alerts."
            }
            () => {
                "While enma is stopped, the balancer has its own weights back and uses a drained server again. \
                 For work that stops enma too, use the balancer's own maintenance."
            }
        };
        [reach.to_owned()].into_iter().chain(self.forgetful_note()).collect()
    }

    pub(super) fn forgetful_note(&self) -> Option<String> {
        (!self.history.is_in_folder())
            .then(|| "enma runs without --state-dir, so a restart forgets this.".to_owned())
    }

    pub(super) fn unseen_note(&self, server: Endpoint) -> Option<String> {
        let is_unseen = self.snapshot().server_or_service(server).is_none();
        is_unseen.then(|| {
            format!("{server} has not been seen. This holds for it all the same: check the address.")
        })
    }
}

#[derive(Serialize, JsonSchema)]
pub struct ReplayAnswerJson {
    replay: ReplayJson,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ReplayForm {
    paused: Option<bool>,
    speed: Option<f64>,
    seek: Option<Unix>,
}

pub async fn control_replay(State(context): Agent, Body(form): Body<ReplayForm>) -> Answer<ReplayAnswerJson> {
    let Some(player) = context.player.as_ref().filter(|player| player.playback().seekable) else {
        return Err(ApiError::conflict("this is live: only a replay of files can pause or seek"));
    };
    if form.speed.is_some_and(|speed| !SPEEDS.contains(&speed)) {
        return Err(ApiError::bad_input(format!(
            "the speed must be from {} to {}",
            SPEEDS.start(),
            SPEEDS.end()
        )));
    }
    let transport = Transport { paused: form.paused, speed: form.speed, seek: form.seek.map(|time| time.0) };
    Ok(Json(ReplayAnswerJson { replay: player.control(transport).into() }))
}
