//! What `watch` and `replay` share: a capture thread, a queue of ticks, and the engine behind it.

use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::anyhow;

use super::{Feed, Input};
use crate::engine::Engine;
use crate::sensor::{self, Sensor, Tick};

/// Sixteen seconds of ticks.
const TICK_BACKLOG: usize = 64;
const BASELINE_INTERVAL: Duration = Duration::from_secs(60);
/// How long a thread with nothing to do may take to notice that the agent is stopping.
pub const STOP_POLL: Duration = Duration::from_millis(300);

/// The capture thread, seen from the engine's. Dropping this ends the thread.
pub struct Ticks {
    queue: Receiver<Tick>,
    sensor: sensor::Handle,
    thread: Option<JoinHandle<anyhow::Result<()>>>,
}

impl Drop for Ticks {
    fn drop(&mut self) {
        self.sensor.stop();
    }
}

impl Ticks {
    /// `capture` runs the sensor on the new thread, and puts its ticks in the queue.
    pub fn start(
        sensor: Sensor,
        capture: fn(Sensor, SyncSender<Tick>) -> anyhow::Result<()>,
    ) -> anyhow::Result<Self> {
        let (sender, queue) = sync_channel(TICK_BACKLOG);
        let handle = sensor.handle();
        let thread =
            thread::Builder::new().name("capture".to_owned()).spawn(move || capture(sensor, sender))?;
        Ok(Self { queue, sensor: handle, thread: Some(thread) })
    }

    /// The next tick, or `None` once the input has ended or the agent is stopping.
    pub fn next(&mut self, feed: &Feed) -> anyhow::Result<Option<Tick>> {
        while !feed.is_stopping() {
            match self.queue.recv_timeout(STOP_POLL) {
                Ok(tick) => return Ok(Some(tick)),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => {
                    let Some(thread) = self.thread.take() else { break };
                    thread.join().map_err(|_| anyhow!("the capture thread panicked"))??;
                }
            }
        }
        Ok(None)
    }
}

/// An engine that takes its inputs from a feed and publishes on it.
pub struct Driver {
    engine: Engine,
    sensor: sensor::Handle,
    baselines_saved: Instant,
}

impl Driver {
    pub fn new(feed: &Feed, ticks: &Ticks) -> Self {
        Self {
            engine: Engine::new(feed.engine_settings()),
            sensor: ticks.sensor.clone(),
            baselines_saved: Instant::now(),
        }
    }

    pub fn handle_tick(&mut self, tick: Tick, feed: &mut Feed) {
        for input in feed.poll_inputs() {
            match input {
                Input::Reconfigure(sensor, engine) => {
                    self.sensor.reconfigure(sensor);
                    self.engine.reconfigure(engine);
                }
                Input::Override(server, order) => self.engine.set_override(server, order),
                Input::Forget(server) => self.engine.forget(server),
                Input::Machines(machines) => self.engine.set_machines(machines),
                Input::Baseline(server, baseline) => self.engine.restore_baseline(server, *baseline),
            }
        }
        let changes = self.engine.handle_tick(tick);
        feed.publish(self.engine.snapshot().clone(), changes);
        if self.baselines_saved.elapsed() >= BASELINE_INTERVAL {
            self.save_baselines(feed);
        }
    }

    /// There will be no more ticks: incidents get their last figures.
    pub fn finish(&mut self, feed: &mut Feed) {
        if feed.bus().pulse.borrow().first.is_some() {
            let changes = self.engine.finish();
            feed.publish(self.engine.snapshot().clone(), changes);
            self.save_baselines(feed);
        }
    }

    fn save_baselines(&mut self, feed: &Feed) {
        feed.save_baselines(self.engine.baselines());
        self.baselines_saved = Instant::now();
    }
}

/// Runs `work` on the engine's thread. Its error ends the agent.
pub fn start_engine(
    mut feed: Feed,
    work: impl FnOnce(&mut Feed) -> anyhow::Result<()> + Send + 'static,
) -> anyhow::Result<()> {
    thread::Builder::new().name("engine".to_owned()).spawn(move || {
        if let Err(error) = work(&mut feed) {
            feed.fail(error);
        }
    })?;
    Ok(())
}
