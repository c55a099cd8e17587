//! A connection whose keys are known: gathers its records, and reads what is in them like any cleartext.

use super::keys::Key;
use super::records::{LONGEST, Piece};
use crate::base::time::Time;
use crate::sensor::event::{Buffer, ConnectionEvent, Exchange, Reporter};
use crate::sensor::protocol::Reader;
use crate::sensor::protocol::http2::{self, Http2};
use crate::sensor::wire::{Data, Seq, Side};

pub struct Session {
    directions: [Direction; 2],
    pub reader: Reader,
    has_begun: bool,
}

struct Direction {
    key: Key,
    record: Buffer,
    /// The time, number and acknowledgement of the segment in which the record began. `None` if it is not whole.
    start: Option<(Time, Seq, Option<Seq>)>,
    /// Under TLS 1.3 the handshake ends in records that look like data, under other keys.
    has_opened: bool,
    is_after_gap: bool,
}

impl Session {
    pub fn new(keys: [Key; 2]) -> Box<Self> {
        let direction = |key| Direction {
            key,
            record: Buffer::default(),
            start: None,
            has_opened: false,
            is_after_gap: false,
        };
        Box::new(Self { directions: keys.map(direction), reader: Reader::default(), has_begun: false })
    }

    pub fn piece(&mut self, side: Side, piece: &Piece<'_>, data: &Data<'_>, report: &mut Reporter<'_>) {
        let direction = &mut self.directions[side];
        if piece.is_start {
            (direction.start, direction.record) = (Some((data.time, data.seq, data.ack)), Buffer::default());
        }
        let Some((started, seq, ack)) = direction.start else { return };
        let is_whole = piece.is_start && piece.is_end;
        if !is_whole && !report.shared.keep(&mut direction.record, piece.bytes, LONGEST.into()) {
            return self.gap(side, report);
        }
        if !piece.is_end {
            return;
        }
        let gathered = std::mem::take(&mut direction.record);
        match direction
            .key
            .open(if is_whole { piece.bytes } else { gathered.bytes() }, direction.is_after_gap)
        {
            Some(plain) => {
                (direction.has_opened, direction.is_after_gap) = (true, false);
                // A wait runs from a request's last byte to its response's first.
                let time = if side == Side::Server { started } else { data.time };
                self.read(side, Data { time, bytes: &plain, cut: 0, seq, ack }, report);
            }
            None if direction.has_opened => self.gap(side, report),
            None => {}
        }
    }

    fn read(&mut self, side: Side, data: Data<'_>, report: &mut Reporter<'_>) {
        if data.bytes.is_empty() {
            return;
        }
        if !std::mem::replace(&mut self.has_begun, true) {
            report.shared.totals.decrypted += 1;
            let is_http2 = data.bytes.starts_with(http2::PREFACE) || http2::starts_with_settings(data.bytes);
            if is_http2 {
                self.reader = Reader::Http2(Box::new(Http2::new(true)));
            }
            let alpn: &[u8] = if is_http2 { b"h2" } else { b"http/1.1" };
            report.connection(ConnectionEvent::Tls { version: 0, alpn: Some(alpn) });
        }
        self.reader.data(side, data, report);
    }

    pub fn for_each_exchange(&mut self, visit: &mut dyn FnMut(&mut Exchange)) {
        self.reader.for_each_exchange(visit);
    }

    /// Nobody can tell how much of the plain text is missing, so it is taken to be more than any message.
    pub fn gap(&mut self, side: Side, report: &mut Reporter<'_>) {
        let direction = &mut self.directions[side];
        (direction.start, direction.record, direction.is_after_gap) = (None, Buffer::default(), true);
        self.reader.gap(side, u32::MAX, report);
    }
}
