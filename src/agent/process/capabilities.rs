//! Giving up privilege. Linux keeps capabilities for each thread, and a new thread inherits those
//! of its parent: so the capture thread starts first and keeps what it needs to open an interface
//! again, and the main thread drops its own before it starts any other.

use caps::errors::CapsError;
use caps::{CapSet, Capability, CapsHashSet};

/// What someone who runs enma as root counts on: any file or socket that root can open, and any
/// port. The service is never given these.
const ORDINARY_ROOT: [Capability; 5] = [
    Capability::CAP_CHOWN,
    Capability::CAP_DAC_OVERRIDE,
    Capability::CAP_DAC_READ_SEARCH,
    Capability::CAP_FOWNER,
    Capability::CAP_NET_BIND_SERVICE,
];

/// For the main thread, after the capture thread has started and before any other does.
pub fn drop_capabilities() {
    keep_only(&ORDINARY_ROOT);
}

/// For the capture thread, which must reopen an interface that is deleted and comes back.
pub fn keep_only_capture_capability() {
    keep_only(&[Capability::CAP_NET_RAW]);
}

fn keep_only(wanted: &[Capability]) {
    if let Err(error) = restrict_this_thread(wanted) {
        tracing::warn!("cannot drop capabilities: {error}");
    }
}

fn restrict_this_thread(wanted: &[Capability]) -> Result<(), CapsError> {
    // The kernel empties the ambient set with the inheritable one, so a reload command gets nothing.
    caps::clear(None, CapSet::Inheritable)?;
    let held = caps::read(None, CapSet::Permitted)?;
    let kept: CapsHashSet = wanted.iter().copied().filter(|capability| held.contains(capability)).collect();
    caps::set(None, CapSet::Effective, &kept)?;
    caps::set(None, CapSet::Permitted, &kept)
}
