//! From segments to events.

mod http1;
mod http2;
mod properties;
mod recorder;
mod recordings;
mod script;
mod servers;
mod tcp;
mod tls;
