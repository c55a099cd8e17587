//! A progress bar for a long read, on a terminal only.

use std::io::{IsTerminal, stderr};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use crate::sensor::Handle;

/// Also how long a read must take before any bar is shown.
const REDRAW: Duration = Duration::from_millis(250);

/// The bar goes when this is dropped.
pub struct Progress(Option<(mpsc::Sender<()>, JoinHandle<()>)>);

impl Progress {
    pub fn show(sensor: Handle) -> Self {
        Self(stderr().is_terminal().then(|| {
            let (stop, stopped) = mpsc::channel();
            (stop, thread::spawn(move || draw(&sensor, &stopped)))
        }))
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some((stop, drawer)) = self.0.take() {
            drop(stop);
            // A bar that failed is no reason to lose the report.
            let _ = drawer.join();
        }
    }
}

fn draw(sensor: &Handle, stopped: &mpsc::Receiver<()>) {
    let (bar, template) = match sensor.progress().total {
        Some(total) => (ProgressBar::new(total), "Reading {wide_bar} {bytes} of {total_bytes}, {eta} left"),
        None => (ProgressBar::no_length(), "Reading: {bytes} so far, {bytes_per_sec}"),
    };
    bar.set_style(ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()));
    while stopped.recv_timeout(REDRAW) == Err(RecvTimeoutError::Timeout) {
        bar.set_position(sensor.progress().read);
    }
    bar.finish_and_clear();
}
