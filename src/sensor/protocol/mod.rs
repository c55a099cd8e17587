//! Makes exchanges of a connection's bytes, in whichever protocol they turn out to be.

mod calls;
pub mod datagram;
mod dns;
mod estimator;
mod http1;
mod http2;
mod owed;
mod proxy;
mod quic;
mod service;
mod sniff;
mod tls;
mod turns;

pub use owed::Owed;
pub use sniff::speaker;

use self::http1::{Http1, Upgrade};
use self::http2::Http2;
use self::service::{Sequel, Service};
use self::sniff::Sniffer;
use self::tls::Tls;
use crate::base::time::Time;
use crate::sensor::event::{Exchange, Reporter, ServiceKind};
use crate::sensor::wire::{Data, Side};

pub enum Reader {
    Unknown(Sniffer),
    Http1(Http1),
    Http2(Box<Http2>),
    Tls(Tls),
    Service(Service),
    /// A tunnel, a WebSocket, a subscription or anything else that has no calls.
    Opaque,
}

impl Default for Reader {
    fn default() -> Self {
        Self::Unknown(Sniffer::default())
    }
}

impl Reader {
    #[inline]
    pub fn data(&mut self, side: Side, data: Data<'_>, report: &mut Reporter<'_>) {
        match self {
            Self::Unknown(_) => sniff::read(self, side, data, report),
            Self::Http1(http) => {
                if let Some(upgrade) = http.data(side, data, report) {
                    self.upgrade(upgrade, side, data, report);
                }
            }
            Self::Http2(http) => http.data(side, data, report),
            Self::Tls(tls) => tls.data(side, data, report),
            Self::Service(service) => {
                if let Some(sequel) = service.data(side, data, report) {
                    self.go_on(sequel, side, data, report);
                }
            }
            Self::Opaque => {}
        }
    }

    #[cold]
    fn go_on(&mut self, sequel: Sequel, side: Side, data: Data<'_>, report: &mut Reporter<'_>) {
        self.finish(data.time, false, report);
        let (sniffer, unread) = match sequel {
            Sequel::Opaque => return *self = Self::Opaque,
            Sequel::Turns { unread } => (Sniffer::unreadable(), unread),
            Sequel::Other { unread } => {
                report.presume(ServiceKind::Web);
                // The client's own bytes would only mislead the probe again.
                (Sniffer::mid_stream(), if side == Side::Server { unread } else { 0 })
            }
        };
        *self = Self::Unknown(sniffer);
        if unread > 0 {
            self.data(side, Data { bytes: &data.bytes[data.bytes.len() - unread..], ..data }, report);
        }
    }

    /// A connection that opened at `time` is still silent, which is a wait where the server greets.
    pub fn await_greeting(&mut self, time: Time, report: &mut Reporter<'_>) {
        if let (Self::Unknown(_), Some(mut service)) =
            (&*self, report.known_kind().and_then(Service::awaiting_greeting))
        {
            report.presume(service.kind());
            service.await_greeting(time, report);
            *self = Self::Service(service);
        }
    }

    #[cold]
    fn upgrade(&mut self, upgrade: Upgrade, side: Side, data: Data<'_>, report: &mut Reporter<'_>) {
        self.finish(data.time, false, report);
        match upgrade {
            Upgrade::Opaque => *self = Self::Opaque,
            Upgrade::Http2 { unread, request } => {
                *self = Self::Http2(Box::new(Http2::upgraded(request)));
                self.data(side, Data { bytes: &data.bytes[data.bytes.len() - unread..], ..data }, report);
            }
        }
    }

    /// Bytes of `side` that the capture lacks.
    pub fn gap(&mut self, side: Side, length: u32, report: &mut Reporter<'_>) {
        match self {
            Self::Unknown(sniffer) => sniffer.gap(side, report),
            Self::Service(service) => service.gap(side, length, report),
            Self::Http1(http) => http.gap(side, length, report),
            Self::Http2(http) => http.gap(side, length, report),
            Self::Tls(tls) => tls.gap(side, length, report),
            Self::Opaque => {}
        }
    }

    /// Whether the bytes have shown which side is the server.
    pub fn is_service(&self) -> bool {
        matches!(self, Self::Service(_))
    }

    /// Whether the client has sent more than a PROXY header.
    pub fn has_content(&self) -> bool {
        !matches!(self, Self::Unknown(sniffer) if !sniffer.has_content())
    }

    /// Whether the client has closed the TLS session.
    #[inline]
    pub fn has_client_left(&self) -> bool {
        matches!(self, Self::Tls(tls) if tls.has_client_left)
    }

    /// Visits the open exchanges, oldest first.
    #[inline]
    pub fn for_each_exchange(&mut self, visit: impl FnMut(&mut Exchange)) {
        match self {
            Self::Http1(http) => http.exchanges().for_each(visit),
            Self::Http2(http) => http.exchanges().for_each(visit),
            Self::Tls(tls) => tls.for_each_exchange(visit),
            Self::Service(service) => service.calls.exchanges().for_each(visit),
            Self::Unknown(sniffer) => sniffer.turns.calls.exchanges().for_each(visit),
            Self::Opaque => {}
        }
    }

    /// Runs the reader's own timers, and gives the time of the next.
    pub fn poll(&mut self, now: Time, report: &mut Reporter<'_>) -> Time {
        let is_service = report.known_kind().is_some_and(|kind| kind > ServiceKind::Web);
        match self {
            Self::Service(service) => service.poll(),
            Self::Unknown(sniffer) => sniffer.turns.calls.shrink(),
            // Another connection has shown that this is no web server after all.
            Self::Http1(_) | Self::Http2(_) | Self::Tls(_) if is_service => {
                self.finish(now, false, report);
                *self = Self::Unknown(Sniffer::mid_stream());
            }
            _ => {}
        }
        match self {
            Self::Http1(http) => http.poll(now, report),
            Self::Tls(tls) => tls.poll(now, report),
            Self::Http2(_) | Self::Unknown(_) | Self::Service(_) | Self::Opaque => Time::MAX,
        }
    }

    /// A side is closing: decides what was in doubt, so that only real requests are left waiting.
    #[inline]
    pub fn settle(&mut self, report: &mut Reporter<'_>) {
        match self {
            Self::Tls(tls) => tls.settle(report),
            Self::Unknown(sniffer) => sniffer.turns.settle(report),
            _ => {}
        }
    }

    /// Ends every exchange. `is_orderly` if the server has sent its FIN.
    #[inline]
    pub fn finish(&mut self, time: Time, is_orderly: bool, report: &mut Reporter<'_>) {
        match self {
            Self::Http1(http) => http.finish(time, is_orderly, report),
            Self::Http2(http) => http.finish(time, report),
            Self::Tls(tls) => tls.finish(time, is_orderly, report),
            Self::Service(service) => service.calls.at_time(time, report).drop_all(),
            Self::Unknown(sniffer) => sniffer.turns.forget(report),
            Self::Opaque => {}
        }
    }
}
