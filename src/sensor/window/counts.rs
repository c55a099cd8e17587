//! The things that are counted for each server.

use crate::base::time::Span;
use crate::sensor::event::{Delivery, Part, Progress, Split};

/// Declares [`Counts`] with each field's name and meaning at hand, so that sums, JSON and metrics
/// cannot miss one.
macro_rules! counts {
    ($(#[doc = $help:literal] $field:ident,)*) => {
        /// Events of one server over some stretch of time. Health checks show only where named.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub struct Counts {
            $(#[doc = $help] pub $field: u64,)*
        }

        impl Counts {
            pub fn add(&mut self, other: &Self) {
                $(self.$field += other.$field;)*
            }

            /// What has been counted since `earlier`, a past value of the same running total.
            pub fn since(&self, earlier: &Self) -> Self {
                Self { $($field: self.$field.saturating_sub(earlier.$field),)* }
            }

            /// Each count's name, meaning and value. The names are public in JSON and metrics.
            pub fn named(&self) -> impl Iterator<Item = (&'static str, &'static str, u64)> {
                [$((stringify!($field), $help.trim_ascii(), self.$field),)*].into_iter()
            }

            /// The inverse of [`Self::named`].
            pub fn from_named(value: impl Fn(&str) -> u64) -> Self {
                Self { $($field: value(stringify!($field)),)* }
            }
        }
    };
}

counts! {
    /// Connection attempts, health checks included.
    attempts,
    /// Attempts that were accepted, health checks included.
    accepted,
    /// Attempts that were refused with a reset, health checks included.
    refused,
    /// Attempts whose first SYN went unanswered, health checks included.
    unanswered,
    /// Connection attempts of clients.
    arrivals,
    /// Connections of clients that opened or were picked up mid-stream.
    opened,
    /// Connections that were served and closed.
    processed,
    /// Connections that the server closed without sending a byte.
    dropped,
    /// Requests, read or inferred.
    requests,
    /// Responses, read or inferred.
    responses,
    /// Responses that were inferred from encrypted or cut traffic.
    inferred,
    /// Inferred responses of HTTP/2 or HTTP/3 whose request, and so whose wait, was estimated.
    estimated,
    /// Inferred responses of HTTP/2 or HTTP/3 that were counted but could not be timed.
    unpaired,
    /// Requests that timed out or whose client gave up waiting.
    timeouts,
    /// Requests whose connection the server closed without a response.
    aborted,
    /// Responses with a 1xx status.
    status_1xx,
    /// Responses with a 2xx status.
    status_2xx,
    /// Responses with a 3xx status.
    status_3xx,
    /// Responses with a 4xx status.
    status_4xx,
    /// Responses with a 5xx status.
    status_5xx,
    /// Responses with the status 429.
    status_429,
    /// Errors of the server that no HTTP status shows, as in a database or in gRPC.
    service_errors,
    /// TLS handshakes that the server answered.
    tls_handshakes,
    /// Health checks that only opened a connection.
    port_checks,
    /// Health-check requests that were answered without a 5xx status.
    checks_passed,
    /// Health-check requests that got a 5xx status or no response.
    checks_failed,
    /// Segments to the server.
    packets_in,
    /// Segments from the server.
    packets_out,
    /// Payload bytes to the server.
    bytes_in,
    /// Payload bytes from the server.
    bytes_out,
    /// Segments that clients sent again.
    retransmissions_in,
    /// Segments that the server sent again.
    retransmissions_out,
    /// Times that acknowledged data was missing from the capture.
    gaps,
    /// Connections that opened only after the client had sent its SYN again.
    repeated_syns,
    /// Connections on which the client closed its window, as it did not read.
    closed_windows,
    /// Connections that carried small packets to the client, and never a full one.
    mtu_black_holes,
    /// Connections that ended with a response that the client never acknowledged.
    undelivered,
    /// Clients' time that went to the server's work and queues.
    wait_server_micros,
    /// Clients' time that went to round trips and the speed of the path.
    wait_distance_micros,
    /// Clients' time that went to waiting for lost packets.
    wait_loss_micros,
    /// Clients' time that went to their own slow sending or reading.
    wait_client_micros,
}

impl Counts {
    #[inline(always)]
    pub fn record(&mut self, progress: Progress) {
        match progress {
            Progress::Waited(part, span) => {
                *match part {
                    Part::Server => &mut self.wait_server_micros,
                    Part::Distance => &mut self.wait_distance_micros,
                    Part::Loss => &mut self.wait_loss_micros,
                    Part::Client => &mut self.wait_client_micros,
                } += span.0.cast_unsigned() / 1000;
            }
            Progress::RepeatedSyn => self.repeated_syns += 1,
            Progress::ClosedWindow => self.closed_windows += 1,
            Progress::BlackHole => self.mtu_black_holes += 1,
            Progress::Delivery(delivery) => self.undelivered += u64::from(delivery == Delivery::Failed),
            Progress::Over => {}
        }
    }

    pub fn waits(&self) -> Split {
        let micros = [
            self.wait_server_micros,
            self.wait_distance_micros,
            self.wait_loss_micros,
            self.wait_client_micros,
        ];
        Split(micros.map(|micros| Span::from_seconds(micros as f64 / 1e6)))
    }

    /// Connections and requests that got no useful answer.
    pub fn failures(&self) -> u64 {
        self.refused + self.unanswered + self.dropped.max(self.aborted) + self.timeouts + self.errors()
    }

    /// Answers that say that the server has failed.
    pub fn errors(&self) -> u64 {
        self.status_5xx + self.service_errors
    }
}
