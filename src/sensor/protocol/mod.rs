//! Makes exchanges of a connection's bytes, in whichever protocol they turn out to be.

mod calls;
pub mod datagram;
mod dns;
mod estimator;
mod http1;
mod http2;
mod quic;
mod sniff;
mod tls;

pub use sniff::speaker;

use self::http1::{Http1, Upgrade};
use self::http2::Http2;
use self::sniff::Sniffer;
use self::tls::Tls;
use crate::base::time::Time;
use crate::sensor::event::{Exchange, Reporter};
use crate::sensor::wire::{Data, Side};

pub enum Reader {
    Unknown(Sniffer),
    Http1(Http1),
    Http2(Box<Http2>),
    Tls(Tls),
    /// A tunnel, a WebSocket or another protocol altogether.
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
            Self::Opaque => {}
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
            Self::Unknown(sniffer) => sniffer.gap(side),
            Self::Http1(http) => http.gap(side, length, report),
            Self::Http2(http) => http.gap(side, length, report),
            Self::Tls(tls) => tls.gap(side, length, report),
            Self::Opaque => {}
        }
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
            Self::Tls(tls) => tls.exchanges().for_each(visit),
            Self::Unknown(_) | Self::Opaque => {}
        }
    }

    /// Runs the reader's own timers, and gives the time of the next.
    pub fn poll(&mut self, now: Time, report: &mut Reporter<'_>) -> Time {
        match self {
            Self::Http1(http) => http.poll(now, report),
            Self::Tls(tls) => tls.poll(now, report),
            Self::Http2(_) | Self::Unknown(_) | Self::Opaque => Time::MAX,
        }
    }

    /// A side is closing: decides what was in doubt, so that only real requests are left waiting.
    #[inline]
    pub fn settle(&mut self, report: &mut Reporter<'_>) {
        if let Self::Tls(tls) = self {
            tls.settle(report);
        }
    }

    /// Ends every exchange. `is_orderly` if the server has sent its FIN.
    #[inline]
    pub fn finish(&mut self, time: Time, is_orderly: bool, report: &mut Reporter<'_>) {
        match self {
            Self::Http1(http) => http.finish(time, is_orderly, report),
            Self::Http2(http) => http.finish(time, report),
            Self::Tls(tls) => tls.finish(report),
            Self::Unknown(_) | Self::Opaque => {}
        }
    }
}
