//! Runs the engine on capture files, or on a pipe as a live feed.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread;

use super::driver::{Driver, Ticks, start_engine};
use super::player::Cue;
use super::{Feed, Player};
use crate::schema::Playback;
use crate::sensor::{Range, Sensor, Settings};

pub struct Replay {
    paths: Vec<PathBuf>,
    range: Range,
    player: Arc<Player>,
}

impl Replay {
    /// Files play at `speed`, or as recorded. A pipe with no `speed` is read as fast as it fills.
    pub fn new(
        paths: Vec<PathBuf>,
        range: Range,
        speed: Option<f64>,
        paused: bool,
        settings: Arc<Settings>,
    ) -> anyhow::Result<Self> {
        let seekable = !paths.iter().any(|path| is_pipe(path));
        if seekable {
            Sensor::files(&paths, settings)?;
        }
        anyhow::ensure!(seekable || !paused, "a pipe cannot be paused: leave out --paused, or replay a file");
        let speed = speed.or(seekable.then_some(1.0));
        let player = Player::new(Playback { paused, speed, seekable, ..Playback::default() });
        Ok(Self { paths, range, player: Arc::new(player) })
    }

    pub fn player(&self) -> Arc<Player> {
        self.player.clone()
    }

    pub fn start(self, feed: Feed) -> anyhow::Result<()> {
        if self.player.playback().seekable {
            self.find_end(feed.sensor_settings())?;
        }
        start_engine(feed, move |feed| {
            while self.play(feed)?.is_continue() {
                feed.begin_new_run();
            }
            Ok(())
        })
    }

    /// Reads the files once in the background, since a seek bar needs their last timestamp.
    fn find_end(&self, settings: Arc<Settings>) -> anyhow::Result<()> {
        let (sensor, player) = (Sensor::files(&self.paths, settings)?.within(self.range), self.player());
        thread::Builder::new().name("find-end".to_owned()).spawn(move || {
            let mut last = None;
            // The replay itself reports an error, when it gets there.
            let _ = sensor.run(|tick| {
                last = Some(tick.end);
                ControlFlow::Continue(())
            });
            last.inspect(|&last| player.set_end(last));
        })?;
        Ok(())
    }

    /// One pass from the start. It continues where a seek needs another.
    fn play(&self, feed: &mut Feed) -> anyhow::Result<ControlFlow<()>> {
        let settings = feed.sensor_settings();
        let mut ticks =
            Ticks::start(Sensor::files(&self.paths, settings)?.within(self.range), |sensor, queue| {
                sensor.run(|tick| queue.send(tick).map_or(ControlFlow::Break(()), ControlFlow::Continue))
            })?;
        let mut driver = Driver::new(feed, &ticks);
        let mut next = ticks.next(feed)?;
        while !feed.is_stopping() {
            match self.player.cue(next.as_ref().map(|tick| tick.end)) {
                Cue::Wait => {}
                Cue::Rewind => return Ok(ControlFlow::Continue(())),
                Cue::Play => {
                    if let Some(tick) = next {
                        driver.handle_tick(tick, feed);
                    }
                    feed.let_history_catch_up();
                    next = ticks.next(feed)?;
                    if next.is_none() && !feed.is_stopping() {
                        driver.finish(feed);
                        tracing::info!("the capture has ended; the dashboard stays up until Ctrl-C");
                    }
                }
            }
        }
        Ok(ControlFlow::Break(()))
    }
}

fn is_pipe(path: &Path) -> bool {
    path == Path::new("-") || path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
}
