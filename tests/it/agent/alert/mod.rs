//! Alerts against real receivers, and against a mock where the real one is a hosted service.

mod alertmanager;
mod delivery;
mod email;
pub mod peers;
mod planned;
mod program;
pub mod rig;
mod settings;
mod webhooks;
