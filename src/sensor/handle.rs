//! A running sensor as other threads see it.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use crate::config::Config;

#[derive(Clone)]
pub struct Handle(Arc<Shared>);

struct Shared {
    is_stopped: AtomicBool,
    /// Spares the sensor the lock while there is no news.
    has_config: AtomicBool,
    config: Mutex<Option<Arc<Config>>>,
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
        let (is_stopped, has_config, config) = Default::default();
        Self(Arc::new(Shared { is_stopped, has_config, config, bytes_read, size }))
    }

    /// The sensor returns within a quarter of a second, a live one after a last tick.
    pub fn stop(&self) {
        self.0.is_stopped.store(true, Ordering::Relaxed);
    }

    /// Takes over `[traffic]`, the named servers and a live capture's filter. The rest of
    /// `[capture]` needs a restart.
    pub fn reconfigure(&self, config: Arc<Config>) {
        *self.0.config.lock().unwrap_or_else(PoisonError::into_inner) = Some(config);
        self.0.has_config.store(true, Ordering::Release);
    }

    pub fn progress(&self) -> Progress {
        Progress { read: self.0.bytes_read.load(Ordering::Relaxed), total: self.0.size }
    }

    pub(super) fn is_stopped(&self) -> bool {
        self.0.is_stopped.load(Ordering::Relaxed)
    }

    pub(super) fn take_config(&self) -> Option<Arc<Config>> {
        if !self.0.has_config.swap(false, Ordering::Acquire) {
            return None;
        }
        self.0.config.lock().unwrap_or_else(PoisonError::into_inner).take()
    }
}
