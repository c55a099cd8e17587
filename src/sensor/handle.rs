//! A running sensor as other threads see it.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use super::Settings;

#[derive(Clone)]
pub struct Handle(Arc<Shared>);

struct Shared {
    is_stopped: AtomicBool,
    is_at_rest: Arc<AtomicBool>,
    /// Spares the sensor the lock while there is no news.
    has_settings: AtomicBool,
    settings: Mutex<Option<Arc<Settings>>>,
    bytes_read: Arc<AtomicU64>,
    size: Option<u64>,
}

/// In bytes as they are on disk, packed or not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Progress {
    pub read: u64,
    /// `None` for a pipe or an interface.
    pub total: Option<u64>,
}

impl Handle {
    pub(super) fn new(bytes_read: Arc<AtomicU64>, size: Option<u64>) -> Self {
        let (is_stopped, is_at_rest, has_settings, settings) = Default::default();
        Self(Arc::new(Shared { is_stopped, is_at_rest, has_settings, settings, bytes_read, size }))
    }

    /// The sensor returns within a quarter of a second, a live one after a last tick.
    pub fn stop(&self) {
        self.0.is_stopped.store(true, Ordering::Relaxed);
    }

    /// Takes over `[traffic]`, the named servers and a live capture's filter. The rest of
    /// `[capture]` needs a restart.
    pub fn reconfigure(&self, settings: Arc<Settings>) {
        *self.0.settings.lock().unwrap_or_else(PoisonError::into_inner) = Some(settings);
        self.0.has_settings.store(true, Ordering::Release);
    }

    /// Says after a tick that nothing more will happen until the next packet, so that a file's silences
    /// can be crossed in a few ticks.
    pub fn set_at_rest(&self, is_at_rest: bool) {
        self.0.is_at_rest.store(is_at_rest, Ordering::Relaxed);
    }

    pub(super) fn rest_flag(&self) -> Arc<AtomicBool> {
        Arc::clone(&self.0.is_at_rest)
    }

    pub fn progress(&self) -> Progress {
        Progress { read: self.0.bytes_read.load(Ordering::Relaxed), total: self.0.size }
    }

    pub(super) fn is_stopped(&self) -> bool {
        self.0.is_stopped.load(Ordering::Relaxed)
    }

    pub(super) fn take_settings(&self) -> Option<Arc<Settings>> {
        if !self.0.has_settings.swap(false, Ordering::Acquire) {
            return None;
        }
        self.0.settings.lock().unwrap_or_else(PoisonError::into_inner).take()
    }
}
