//! The `Type=notify` protocol. Outside systemd there is no socket, and nothing is sent.

use std::time::Duration;

use sd_notify::NotifyState;
use tokio::time::Instant;

use crate::agent::bus::Bus;
use crate::base::text::counted;
use crate::engine::Snapshot;

const STATUS_INTERVAL: Duration = Duration::from_secs(1);

/// Only a tick feeds the watchdog: an idle link still ticks, and a stuck engine does not.
pub async fn report(bus: &Bus) {
    let interval =
        sd_notify::watchdog_enabled().map_or(STATUS_INTERVAL, |limit| STATUS_INTERVAL.min(limit / 4));
    let mut snapshots = bus.snapshot.subscribe();
    let mut due = Instant::now();
    notify(&[NotifyState::Ready]);
    loop {
        tokio::select! {
            () = bus.stopped() => break,
            Ok(()) = snapshots.changed() => {}
        }
        if Instant::now() >= due {
            due = Instant::now() + interval;
            let status = status_line(&snapshots.borrow());
            notify(&[NotifyState::Watchdog, NotifyState::Status(&status)]);
        }
    }
    notify(&[NotifyState::Stopping]);
}

fn notify(states: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::warn!("cannot notify systemd: {error}");
    }
}

/// What `systemctl status` shows.
fn status_line(snapshot: &Snapshot) -> String {
    if let Some(fault) = &snapshot.capture.fault {
        // A line break would start another assignment.
        return format!("Blind: {}", crate::base::text::printable(fault.as_bytes(), 200));
    }
    let troubled = snapshot.servers.iter().filter(|server| server.verdict.state.is_fault()).count();
    format!("Watching {}, {troubled} in trouble", counted(snapshot.servers.len() as u64, "server"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::ServerStatus;
    use crate::engine::diagnosis::State;

    #[test]
    fn the_status_says_what_is_wrong_in_one_line() {
        let mut snapshot = Snapshot { servers: vec![ServerStatus::default(); 3], ..Snapshot::default() };
        snapshot.servers[1].verdict.state = State::Crash;
        assert_eq!(status_line(&snapshot), "Watching 3 servers, 1 in trouble");
        snapshot.capture.fault = Some("eth0 is down\nREADY=1".into());
        assert_eq!(status_line(&snapshot), "Blind: eth0 is down\u{fffd}READY=1");
    }
}
