//! `alerts.json`, which carries alerts, and what each receiver has heard of them, over a restart.
//! Times are Unix seconds.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::agent::alert::policy::{Alert, Condition, Excuse, Memory, Told, Victim, WeightNote};
use crate::agent::alert::settings::Severity;
use crate::base::time::{Span, Time};
use crate::engine::Cause;
use crate::engine::diagnosis::{Confidence, Explanation};
use crate::schema::wording::{quoted, sentences};

#[derive(Serialize, Deserialize)]
pub struct File {
    alerts: Vec<StoredAlert>,
    /// By the receiver's name, then by the alert's key.
    told: BTreeMap<String, BTreeMap<String, StoredTold>>,
}

#[derive(Serialize, Deserialize)]
struct StoredAlert {
    key: String,
    id: u64,
    incident: u64,
    label: String,
    pool: Option<Arc<str>>,
    cause: String,
    confidence: String,
    alternative: Option<String>,
    evidence: Vec<String>,
    advice: Vec<String>,
    routes: Vec<String>,
    from: f64,
    to: Option<f64>,
    bouts: u32,
    harmed: u64,
    weight: Option<StoredWeight>,
    condition: String,
    since: f64,
    longest_lull: f64,
    severity: Option<String>,
    silenced: bool,
    #[serde(default)]
    is_service: bool,
    #[serde(default)]
    is_excused: bool,
    #[serde(default)]
    victims: Vec<StoredVictim>,
}

#[derive(Serialize, Deserialize)]
struct StoredVictim {
    label: String,
    pool: Option<Arc<str>>,
}

#[derive(Serialize, Deserialize)]
struct StoredWeight {
    value: u8,
    lowest: u8,
    reason: Arc<str>,
}

#[derive(Serialize, Deserialize)]
struct StoredTold {
    severity: String,
    thread: String,
    at: f64,
    ended: Option<u64>,
}

impl From<&Memory> for File {
    fn from(memory: &Memory) -> Self {
        let told = memory.told.iter().map(|(receiver, entries)| {
            (receiver.clone(), entries.iter().map(|(topic, told)| (topic.to_string(), told.into())).collect())
        });
        Self { alerts: memory.alerts.iter().map(Into::into).collect(), told: told.collect() }
    }
}

impl TryFrom<File> for Memory {
    type Error = String;

    fn try_from(file: File) -> Result<Self, String> {
        let alerts = file.alerts.into_iter().map(Alert::try_from).collect::<Result<_, _>>()?;
        let mut memory = Self { alerts, told: BTreeMap::new() };
        for (receiver, entries) in file.told {
            let entries = entries.into_iter().map(|(key, told)| Ok((key.parse()?, told.try_into()?)));
            memory.told.insert(receiver, entries.collect::<Result<_, String>>()?);
        }
        Ok(memory)
    }
}

impl From<&Alert> for StoredAlert {
    fn from(alert: &Alert) -> Self {
        let explanation = &alert.explanation;
        Self {
            key: alert.topic.to_string(),
            id: alert.id,
            incident: alert.incident,
            label: alert.label.clone(),
            pool: alert.pool.clone(),
            cause: alert.cause.name().into(),
            confidence: explanation.confidence.name().into(),
            alternative: explanation.alternative.map(|state| state.name().into()),
            evidence: sentences(&explanation.evidence),
            advice: sentences(&explanation.advice),
            routes: explanation.routes.clone(),
            from: alert.from.as_seconds(),
            to: alert.to.map(Time::as_seconds),
            bouts: alert.bouts,
            harmed: alert.harmed,
            weight: (alert.weight.clone()).map(|WeightNote { value, lowest, reason }| StoredWeight {
                value,
                lowest,
                reason,
            }),
            condition: alert.condition.name().into(),
            since: alert.since.as_seconds(),
            longest_lull: alert.longest_lull.as_seconds(),
            severity: alert.loudest.map(|severity| severity.name().into()),
            silenced: alert.silenced,
            is_service: alert.is_service,
            is_excused: alert.excuse.is_some(),
            victims: alert
                .victims
                .iter()
                .cloned()
                .map(|Victim { label, pool, .. }| StoredVictim { label, pool })
                .collect(),
        }
    }
}

impl TryFrom<StoredAlert> for Alert {
    type Error = String;

    fn try_from(stored: StoredAlert) -> Result<Self, String> {
        let explanation = Explanation {
            confidence: Confidence::from_name(&stored.confidence).ok_or("an unknown confidence")?,
            alternative: stored.alternative.map(|name| name.parse()).transpose()?,
            evidence: quoted(stored.evidence),
            advice: quoted(stored.advice),
            routes: stored.routes,
            clients: Vec::new(),
        };
        Ok(Self {
            topic: stored.key.parse()?,
            id: stored.id,
            incident: stored.incident,
            label: stored.label,
            pool: stored.pool,
            cause: Cause::from_name(&stored.cause).ok_or("an unknown cause")?,
            explanation: explanation.into(),
            from: Time::from_seconds(stored.from),
            to: stored.to.map(Time::from_seconds),
            bouts: stored.bouts,
            harmed: stored.harmed,
            // No incident outlives the agent, so the next one adds to all of it.
            harmed_earlier: stored.harmed,
            weight: stored.weight.map(|StoredWeight { value, lowest, reason }| WeightNote {
                value,
                lowest,
                reason,
            }),
            condition: condition(&stored.condition)?,
            since: Time::from_seconds(stored.since),
            longest_lull: Span::from_seconds(stored.longest_lull),
            loudest: stored.severity.as_deref().map(severity).transpose()?,
            silenced: stored.silenced,
            is_service: stored.is_service,
            caused_by: None,
            // Their severity is in the alert's already.
            victims: (stored.victims.into_iter())
                .map(|StoredVictim { label, pool }| Victim { label, pool, severity: Severity::Warning })
                .collect(),
            // Which it was does not matter: the next incident is looked at anew.
            excuse: stored.is_excused.then_some(Excuse::Harmless),
            excused_at: Time::default(),
        })
    }
}

impl From<&Told> for StoredTold {
    fn from(told: &Told) -> Self {
        let severity = told.severity.name().into();
        Self { severity, thread: told.thread.clone(), at: told.at.as_seconds(), ended: told.ended }
    }
}

impl TryFrom<StoredTold> for Told {
    type Error = String;

    fn try_from(stored: StoredTold) -> Result<Self, String> {
        let StoredTold { thread, ended, .. } = stored;
        Ok(Self { severity: severity(&stored.severity)?, thread, at: Time::from_seconds(stored.at), ended })
    }
}

fn severity(name: &str) -> Result<Severity, String> {
    let known = [Severity::Warning, Severity::Critical];
    known.into_iter().find(|severity| severity.name() == name).ok_or_else(|| "an unknown severity".into())
}

fn condition(name: &str) -> Result<Condition, String> {
    use Condition::{Abandoned, Calm, Recovered, Troubled, Unseen};
    let known = [Troubled, Unseen, Calm, Recovered, Abandoned];
    known.into_iter().find(|condition| condition.name() == name).ok_or_else(|| "an unknown condition".into())
}
