//! The health of the capture as a hub shows it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::sensor_state::SensorState;
use crate::engine::{CaptureStatus, ServerStatus};

/// Traffic is added up over servers, since sensors overlap. What sensors lost is added up over sensors.
#[derive(Default)]
pub struct CaptureTally {
    status: CaptureStatus,
    /// Each sensor's dropped, duplicate and truncated packets as last read.
    flaws: BTreeMap<Arc<str>, [u64; 3]>,
}

impl CaptureTally {
    pub fn update(&mut self, sensors: &[SensorState], servers: &[ServerStatus]) -> CaptureStatus {
        self.add_traffic(servers);
        self.add_flaws(sensors);
        let status = &mut self.status;
        let views = || sensors.iter().filter_map(SensorState::view);
        status.loss = views().filter_map(|view| view.capture.loss).reduce(f64::max);
        status.fault =
            views().next().is_none().then(|| "No sensor is left: each one is lost or blind.".into());
        status.warnings = sensors.iter().flat_map(warnings).collect();
        status.clone()
    }

    fn add_traffic(&mut self, servers: &[ServerStatus]) {
        let status = &mut self.status;
        (status.tracked_connections, status.packet_rate) = (0, 0.0);
        for ServerStatus { tick, recent, last_seen, .. } in servers {
            status.packets.packets += tick.packets_in + tick.packets_out;
            status.packets.bytes += tick.bytes_in + tick.bytes_out;
            status.totals.connections += tick.attempts.max(tick.opened);
            status.totals.requests += tick.requests;
            status.totals.responses += tick.responses;
            status.totals.inferred += tick.inferred;
            status.tracked_connections += recent.concurrent;
            status.packet_rate += recent.rate(recent.counts.packets_in + recent.counts.packets_out);
            status.last_packet = status.last_packet.max(Some(*last_seen));
        }
        status.packets.tcp = status.packets.packets;
    }

    fn add_flaws(&mut self, sensors: &[SensorState]) {
        self.flaws.retain(|name, _| sensors.iter().any(|sensor| sensor.name == *name));
        for sensor in sensors {
            let Some(counts) = sensor.view().map(|view| &view.capture.packets) else { continue };
            let read = [counts.dropped, counts.duplicates, counts.truncated];
            let last = self.flaws.insert(sensor.name.clone(), read).unwrap_or(read);
            let packets = &mut self.status.packets;
            for (place, total) in [&mut packets.dropped, &mut packets.duplicates, &mut packets.truncated]
                .into_iter()
                .enumerate()
            {
                *total += read[place].saturating_sub(last[place]);
            }
        }
    }
}

fn warnings(sensor: &SensorState) -> impl Iterator<Item = String> {
    let own = sensor.view().into_iter().flat_map(|view| &view.capture.warnings);
    own.map(|problem| format!("Sensor {}: {problem}", sensor.name))
}
