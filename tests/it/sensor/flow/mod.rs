//! From segments to events.

mod estimates;
mod http1;
mod http2;
mod properties;
mod quic;
mod quic_packets;
mod recorder;
mod recordings;
mod script;
mod servers;
mod services;
mod tcp;
mod tls;
mod turns;
mod waits;
