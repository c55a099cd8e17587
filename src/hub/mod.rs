//! One view over several sensors.

mod capture;
mod link;
mod merge;
mod settings;
mod standing;
mod task;
#[cfg(test)]
mod tests;

use anyhow::Context;

pub use settings::{Sensor, Settings};

use crate::live::Feed;

/// The sensors, once each one's token and authorities have proved readable. It connects to none.
pub fn check(settings: &Settings) -> anyhow::Result<Vec<Sensor>> {
    let sensors = settings.resolved()?;
    for sensor in &sensors {
        link::prepare(sensor).with_context(|| format!("cannot use the sensor {}", sensor.name()))?;
    }
    Ok(sensors)
}

/// Subscribes to the sensors and feeds the agent until it stops.
pub fn start(feed: Feed) {
    let config = feed.bus().config.borrow().clone();
    tokio::spawn(task::Hub::new(feed, config).run());
}
