//! What a sensor is told.

use super::{capture, event};
use crate::base::endpoint::Endpoint;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Settings {
    pub capture: capture::Settings,
    pub traffic: event::Settings,
    /// The servers of the configuration, which count as web servers on any port.
    pub named: Vec<Endpoint>,
}
