//! One view over several sensors.

mod capture;
mod merge;
mod sensor_state;
mod settings;
mod subscription;
mod task;
#[cfg(test)]
mod tests;

use anyhow::Context;
use tokio::sync::watch;

pub use settings::{Sensor, Settings};

use crate::agent::source::Feed;

/// The sensors, once each one's token and authorities have proved readable. It connects to none.
pub fn check(settings: &Settings) -> anyhow::Result<Vec<Sensor>> {
    let sensors = settings.resolved()?;
    for sensor in &sensors {
        subscription::prepare(sensor).with_context(|| format!("cannot use the sensor {}", sensor.name()))?;
    }
    Ok(sensors)
}

/// Subscribes to the sensors and feeds the agent until it stops.
pub fn start(feed: Feed, settings: watch::Receiver<Settings>) {
    tokio::spawn(task::Hub::new(feed, settings).run());
}
