//! An `[[alerts.silence]]` entry.

use serde::{Deserialize, Deserializer, de};

use crate::base::endpoint::Endpoint;
use crate::base::time::Time;
use crate::engine::Cause;

/// It covers the subjects that it lists, or all where it lists none.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(remote = "Self", default, deny_unknown_fields)]
pub struct Silence {
    /// `None` for one of the configuration file.
    #[serde(skip)]
    pub id: Option<u64>,
    pub servers: Vec<Endpoint>,
    pub pools: Vec<String>,
    pub sensors: Vec<String>,
    /// Empty for every cause.
    #[serde(deserialize_with = "causes")]
    pub causes: Vec<Cause>,
    #[serde(deserialize_with = "moment")]
    pub from: Option<Time>,
    #[serde(deserialize_with = "moment")]
    pub until: Option<Time>,
    pub note: Option<String>,
}

impl Silence {
    pub fn is_in_force(&self, now: Time) -> bool {
        self.from.is_none_or(|from| from <= now) && !self.has_ended(now)
    }

    pub fn has_ended(&self, now: Time) -> bool {
        self.until.is_some_and(|until| until <= now)
    }

    pub fn covers_the_same_as(&self, other: &Self) -> bool {
        (&self.servers, &self.pools, &self.sensors, &self.causes)
            == (&other.servers, &other.pools, &other.sensors, &other.causes)
    }

    /// Reads a cause that can alert.
    pub fn cause(name: &str) -> Result<Cause, String> {
        let can_alert = |cause: &Cause| !matches!(cause, Cause::State(state) if !state.is_fault());
        Cause::from_name(name).filter(can_alert).ok_or_else(|| {
            format!(
                "{name:?} is not a cause: choose from socket_shortage, process_shortage, system_shortage, \
                 restart, crash, error_burst, slow, packet_loss, pool_trouble and blind_sensor"
            )
        })
    }

    pub fn lists_no_subject(&self) -> bool {
        self.servers.is_empty() && self.pools.is_empty() && self.sensors.is_empty()
    }
}

impl<'de> Deserialize<'de> for Silence {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let silence = Self::deserialize(deserializer)?;
        let problem = match (silence.from, silence.until) {
            (Some(from), Some(until)) if until <= from => "this silence ends before it starts",
            (_, None) if silence.lists_no_subject() && silence.causes.is_empty() => {
                "this would silence everything for good: add `until`, or list what it covers"
            }
            _ => return Ok(silence),
        };
        Err(de::Error::custom(problem))
    }
}

fn causes<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Cause>, D::Error> {
    let parse = |name: &String| Silence::cause(name).map_err(de::Error::custom);
    Vec::<String>::deserialize(deserializer)?.iter().map(parse).collect()
}

/// A TOML date and time, bare or in quotes. The offset is required: the agent's zone is rarely the writer's.
fn moment<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Time>, D::Error> {
    let text = match toml::Value::deserialize(deserializer)? {
        toml::Value::Datetime(moment) => moment.to_string(),
        toml::Value::String(text) => text,
        _ => String::new(),
    };
    let moment: jiff::Timestamp = text.parse().map_err(|_| {
        de::Error::custom("write a date, a time and an offset, such as 2027-01-31T03:00:00+01:00")
    })?;
    Ok(Some(Time::from_seconds(moment.as_second() as f64)))
}
