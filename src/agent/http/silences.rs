//! The routes about alerts: silences, and the test of a receiver.

use axum::Json;
use axum::extract::State;
use axum::response::NoContent;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Context;
use super::error::{Answer, ApiError, Body, Named, Parameters};
use super::forms::{self, Length};
use super::routes::Agent;
use crate::agent::alert::Silence;
use crate::base::text::printable;
use crate::base::time::Time;
use crate::schema::json::{SilenceJson, Unix};

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SilenceForm {
    /// Names or addresses.
    servers: Vec<String>,
    pools: Vec<String>,
    sensors: Vec<String>,
    /// Needed to silence everything, so that a forgotten list does not.
    all: bool,
    causes: Vec<String>,
    duration: Option<Length>,
    note: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ExtensionForm {
    /// From now.
    duration: Length,
    note: Option<String>,
}

#[derive(Serialize, JsonSchema)]
pub struct SilencesJson {
    silences: Vec<SilenceJson>,
}

#[derive(Serialize, JsonSchema)]
pub struct SilenceAnswerJson {
    silence: SilenceJson,
    /// Sentences for whoever set it.
    notes: Vec<String>,
}

#[derive(Serialize, JsonSchema)]
pub struct TrialJson {
    sent: bool,
    /// Why not, and the fix.
    error: Option<String>,
}

/// Each keeps only the silences that name it.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SilenceQuery {
    server: Option<String>,
    pool: Option<String>,
    sensor: Option<String>,
}

pub async fn list(
    State(context): Agent,
    Parameters(query): Parameters<SilenceQuery>,
) -> Answer<SilencesJson> {
    let server = query.server.map(|text| context.resolve(&text)).transpose()?;
    let mut silences = context.silences();
    silences.retain(|silence| {
        server.iter().all(|server| silence.servers.contains(server))
            && query.pool.iter().all(|pool| silence.pools.contains(pool))
            && query.sensor.iter().all(|sensor| silence.sensors.contains(sensor))
    });
    Ok(Json(SilencesJson { silences }))
}

pub async fn set(State(context): Agent, Body(form): Body<SilenceForm>) -> Answer<SilenceAnswerJson> {
    let silence = Silence {
        id: None,
        servers: sorted(form.servers.iter().map(|text| context.resolve(text)))?,
        pools: sorted(form.pools.into_iter().map(|name| context.known_pool(name)))?,
        sensors: sorted(form.sensors.into_iter().map(|name| context.known_sensor(name)))?,
        causes: form
            .causes
            .iter()
            .map(|name| Silence::cause(name))
            .collect::<Result<_, _>>()
            .map_err(ApiError::bad_input)?,
        from: None,
        until: Some(Time::now() + forms::length(form.duration)?),
        note: form.note.map(forms::note).transpose()?,
    };
    if silence.lists_no_subject() != form.all {
        return Err(ApiError::bad_input(
            "list `servers`, `pools` or `sensors`, or else set `all` to silence everything",
        ));
    }
    let silence = context.alerts.silences.set(silence).await.map_err(ApiError::conflict)?;
    Ok(context.confirm(silence))
}

pub async fn extend(
    State(context): Agent,
    Named(id): Named<u64>,
    Body(form): Body<ExtensionForm>,
) -> Answer<SilenceAnswerJson> {
    let (until, note) =
        (Time::now() + forms::length(Some(form.duration))?, form.note.map(forms::note).transpose()?);
    let silence = context.alerts.silences.extend(id, until, note).await.ok_or_else(|| no_silence(id))?;
    Ok(context.confirm(silence))
}

pub async fn lift(State(context): Agent, Named(id): Named<u64>) -> Result<NoContent, ApiError> {
    if !context.alerts.silences.lift(id).await {
        return Err(no_silence(id));
    }
    tracing::info!(silence = id, "a silence is lifted");
    Ok(NoContent)
}

pub async fn test_receiver(State(context): Agent, Named(name): Named<String>) -> Answer<TrialJson> {
    let unknown =
        format!("no receiver is called {:?}: the status lists them", printable(name.as_bytes(), 100));
    let outcome = context.alerts.test(name).await.ok_or_else(|| ApiError::not_found(unknown))?;
    Ok(Json(TrialJson { sent: outcome.is_ok(), error: outcome.err() }))
}

fn no_silence(id: u64) -> ApiError {
    ApiError::not_found(format!("there is no silence {id}: it may have ended"))
}

/// So that the same subjects in another order are the same silence.
fn sorted<T: Ord>(items: impl Iterator<Item = Result<T, ApiError>>) -> Result<Vec<T>, ApiError> {
    Ok(items.collect::<Result<std::collections::BTreeSet<_>, _>>()?.into_iter().collect())
}

/// A misspelt name would silence nothing, and somebody would be woken.
fn known(noun: &str, name: String, names: Vec<String>) -> Result<String, ApiError> {
    if names.contains(&name) {
        return Ok(name);
    }
    let names = sorted(names.into_iter().map(Ok))?.join(", ");
    let choice = if names.is_empty() { "there is none".to_owned() } else { format!("choose from {names}") };
    let name = printable(name.as_bytes(), 100);
    Err(ApiError::bad_input(format!("no {noun} is called {name:?}: {}", printable(choice.as_bytes(), 400))))
}

impl Context {
    pub(super) fn silences(&self) -> Vec<SilenceJson> {
        self.alerts.standing_silences().into_iter().map(|silence| self.describe(silence)).collect()
    }

    fn describe(&self, silence: Silence) -> SilenceJson {
        let Silence { id, servers, pools, sensors, causes, from, until, note } = silence;
        let subjects: Vec<_> = (servers.iter().map(|&server| self.label(server)))
            .chain(pools.iter().map(|name| format!("pool {name}")))
            .chain(sensors.iter().map(|name| format!("sensor {name}")))
            .collect();
        SilenceJson {
            id,
            label: if subjects.is_empty() { "everything".into() } else { subjects.join(", ") },
            servers,
            pools,
            sensors,
            causes: causes.iter().map(|cause| cause.name()).collect(),
            from: from.map(Unix),
            until: until.map(Unix),
            note: note.unwrap_or_default(),
        }
    }

    fn confirm(&self, silence: Silence) -> Json<SilenceAnswerJson> {
        let unseen = silence.servers.iter().filter_map(|&server| self.unseen_note(server));
        let notes = unseen.chain(self.forgetful_note()).collect();
        let silence = self.describe(silence);
        tracing::info!(silence = silence.id, note = silence.note, "silenced {}", silence.label);
        Json(SilenceAnswerJson { silence, notes })
    }

    fn known_pool(&self, name: String) -> Result<String, ApiError> {
        let settings = self.engine.borrow().clone();
        let configured =
            settings.servers.iter().map(|named| settings.name_and_pool(named.address).1.to_string());
        known(
            "pool",
            name,
            self.snapshot().pools.iter().map(|pool| pool.name.to_string()).chain(configured).collect(),
        )
    }

    fn known_sensor(&self, name: String) -> Result<String, ApiError> {
        known("sensor", name, self.bus.sensors.borrow().iter().map(|sensor| sensor.name.clone()).collect())
    }
}
