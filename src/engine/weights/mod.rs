//! From verdicts to weights.
//!
//! [`Table`] feeds each server's figures to its [`Pool`], which does the weighing.

mod breaker;
mod capacity;
mod member;
mod pace;
mod peers;
mod pool;
mod ratio;
mod reading;
mod reason;
mod shares;
mod table;
mod target;

pub use member::{Member, PRESENT_FOR};
pub use pool::Pool;
pub use reading::Reading;
pub use table::Table;

use crate::base::time::{Span, TICK};
use crate::engine::{Action, NEUTRAL, Override, PoolStatus, Weight};

/// The seconds between two updates.
const STEP: f64 = TICK.0 as f64 / 1e9;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Settings {
    /// The least weight of a server whose traffic has nowhere better to go.
    pub floor: u8,
    /// How long a weight takes to return from 0 to 100.
    pub ramp: Span,
}

impl Default for Settings {
    fn default() -> Self {
        Self { floor: 20, ramp: Span::seconds(10) }
    }
}
