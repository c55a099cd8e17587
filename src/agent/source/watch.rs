//! Runs the engine on a live interface.

use std::ops::ControlFlow;
use std::sync::mpsc::{Receiver, SyncSender, TrySendError};

use super::Feed;
use super::driver::{Driver, Ticks, start_engine};
use crate::sensor::{Chunk, Sensor, Tick};

/// A capture thread whose ticks wait for an engine.
pub struct LiveCapture {
    ticks: Ticks,
    /// For the ring of packets, if there is one.
    pub chunks: Option<Receiver<Chunk>>,
}

impl LiveCapture {
    /// Call it while this thread still has the capability to capture, which the new one keeps.
    pub fn start(mut sensor: Sensor) -> anyhow::Result<Self> {
        let chunks = sensor.copy_packets();
        let capture = |sensor: Sensor, queue| {
            crate::agent::process::keep_only_capture_capability();
            let mut outlet = Outlet { queue, refused: None };
            sensor.run(|tick| outlet.offer(tick))
        };
        Ticks::start(sensor, capture).map(|ticks| Self { ticks, chunks })
    }

    pub fn start_engine(self, feed: Feed) -> anyhow::Result<()> {
        let mut ticks = self.ticks;
        start_engine(feed, move |feed| {
            let mut driver = Driver::new(feed, &ticks);
            while let Some(tick) = ticks.next(feed)? {
                driver.handle_tick(tick, feed);
            }
            driver.finish(feed);
            Ok(())
        })
    }
}

/// The capture thread's end of the queue, which never waits.
struct Outlet {
    queue: SyncSender<Tick>,
    refused: Option<Tick>,
}

impl Outlet {
    /// A tick that finds the queue full loses its samples. The next one carries its counts and says
    /// that the capture was blind, so that no server is blamed for the hole.
    fn offer(&mut self, mut tick: Tick) -> ControlFlow<()> {
        if let Some(lost) = self.refused.take() {
            tick.packets.add(&lost.packets);
            tick.totals.add(&lost.totals);
            tick.warnings.splice(..0, lost.warnings);
            *tick.totals.discards.entry("tick_backlog").or_default() += 1;
            tick.blind.get_or_insert_with(|| "enma fell behind the capture: give it more CPU".to_owned());
        }
        match self.queue.try_send(tick) {
            Ok(()) => {}
            Err(TrySendError::Full(tick)) => self.refused = Some(tick),
            Err(TrySendError::Disconnected(_)) => return ControlFlow::Break(()),
        }
        ControlFlow::Continue(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sensor::PacketCounts;

    #[test]
    fn a_stuck_engine_costs_samples_but_no_wait_and_no_count() {
        let (queue, engine) = std::sync::mpsc::sync_channel(1);
        let mut outlet = Outlet { queue, refused: None };
        let tick =
            || Tick { packets: PacketCounts { packets: 10, ..Default::default() }, ..Default::default() };
        for _ in 0..3 {
            assert!(outlet.offer(tick()).is_continue());
        }
        assert_eq!(engine.recv().unwrap().blind, None);

        assert!(outlet.offer(tick()).is_continue());
        let next = engine.recv().unwrap();
        assert_eq!((next.packets.packets, next.totals.discards["tick_backlog"]), (30, 2));
        assert!(next.blind.is_some());
    }
}
