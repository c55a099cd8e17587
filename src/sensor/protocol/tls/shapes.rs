//! What the length of an encrypted record gives away.
//!
//! A `length` is a record's on the wire. A `size` is that of its plain text.

use super::turns::Mode;

/// The tag and the hidden content type.
pub const TLS_1_3_OVERHEAD: u8 = 17;
/// The tag and the explicit nonce of AES-GCM.
pub const TLS_1_2_OVERHEAD: u8 = 24;

pub const ALERT: u16 = 2 + 17;
pub const END_OF_EARLY_DATA: u16 = 4 + 17;
pub const EMPTY_CERTIFICATE: u16 = 8 + 17;
/// An alert takes 2 bytes and a key update 5.
pub const LONGEST_SIGNAL: u16 = 5 + 17;
pub const LONGEST_EXTENSIONS: u16 = 75;
pub const SHORTEST_CERTIFICATE: u16 = 250;

/// `GET / HTTP/1.0` and an empty line.
pub const SHORTEST_REQUEST: usize = 18;
/// `HTTP/1.1 200` and an empty line.
pub const SHORTEST_RESPONSE: usize = 16;
/// `HTTP/1.1 100 Continue` and an empty line.
pub const CONTINUE: usize = 25;
/// The size of a `101 Switching Protocols` with and without a server's usual extra fields.
pub const SWITCHING_PROTOCOLS: std::ops::RangeInclusive<usize> = 97..=420;

/// Any real client's HTTP/1 request is longer, and an HTTP/2 one that repeats its fields shorter.
pub const COMPRESSED_REQUEST: usize = 60;
pub const PREFACE: usize = 24;
/// A frame with no payload, such as the acknowledgement of SETTINGS.
pub const EMPTY_FRAME: usize = 9;
/// WINDOW_UPDATE and RST_STREAM.
pub const SHORT_FRAME: usize = 13;
/// PING and GOAWAY.
pub const PING: usize = 17;
/// Longer than any PRIORITY or PRIORITY_UPDATE, but some requests are as short.
pub const LONGEST_PRIORITY: usize = 19;
/// The most that a side's opening frames take, short of a request or a response.
pub const LONGEST_SETTINGS: usize = 76;

/// With SHA-256 or SHA-384.
pub fn is_finished(length: u16) -> bool {
    length == 4 + 32 + 17 || length == 4 + 48 + 17
}

/// From the length of EncryptedExtensions, which usually holds no more than the chosen protocol and
/// empty acknowledgements of the name and of early data, 4 bytes each.
pub fn chosen_protocol(length: u16) -> Option<Mode> {
    match length.checked_sub(6 + 17)? {
        9 | 13 | 17 => Some(Mode::Multiplexed),
        // 23 is also h2 with a list of five groups, to a client that named no server.
        0 | 4 | 8 | 15 | 19 => Some(Mode::Single),
        _ => None,
    }
}

/// Whether HTTP/2's housekeeping frames add up to `size`.
pub fn is_housekeeping(size: usize, is_opening: bool) -> bool {
    let is_short_frames = |others: usize| {
        size.checked_sub(others).is_some_and(|rest| rest % SHORT_FRAME == 0 && rest <= 8 * SHORT_FRAME)
    };
    size <= EMPTY_FRAME
        || is_short_frames(0)
        || size == PING
        || size == PING + SHORT_FRAME
        || (is_opening && is_short_frames(EMPTY_FRAME))
}

/// Whether a side's opening frames add up to `size`: SETTINGS of 6 bytes each, and perhaps the
/// preface, an acknowledgement and a WINDOW_UPDATE.
pub fn is_settings(size: usize) -> bool {
    [0, EMPTY_FRAME, SHORT_FRAME, EMPTY_FRAME + SHORT_FRAME]
        .iter()
        .any(|others| size.checked_sub(EMPTY_FRAME + others).is_some_and(|rest| rest % 6 == 0))
}
