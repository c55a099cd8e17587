//! The one integration-test binary: the program as a user runs it, and the engine on a virtual clock.

mod alert;
mod capture;
mod cli;
mod diagnose;
mod dispatch;
mod flow;
mod history;
mod hub;
mod serve;
mod service;
mod simulate;
mod support;
