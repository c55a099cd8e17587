//! The documents and the page that the API, the HTML report and the hub share.

pub mod assets;
pub mod json;
pub mod wording;

mod agent;
mod chart;
mod past;
mod point;

pub use agent::{Mode, PeerStatus, Playback};
pub use chart::{Chart, Grid, Range, Stretch, second_of};
pub use past::{Alert, IncidentFilter, IncidentRecord, Note, Past, Summary};
pub use point::{Column, Point, Series};
