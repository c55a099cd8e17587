//! Unencrypted 802.11, and the radio headers that a capture in monitor mode puts before it.

use super::layers::{Bytes, Discard, Layer, Step, Trail, u16_at, word_at};
use crate::sensor::capture::LinkType;

const WIFI: Layer = Layer::Link(LinkType::WIFI);
const SNAP: [u8; 3] = [0xaa, 0xaa, 0x03];

pub fn radiotap(bytes: Bytes<'_>) -> Step<'_> {
    const HAS_TIMER: u8 = 1;
    const HAS_FLAGS: u8 = 2;
    const MORE_WORDS: u8 = 0x80;
    const BAD_CHECKSUM: u8 = 0x40;
    let header = bytes.header::<8>()?;
    let rest = bytes.skip(u16_at(header, 2).swap_bytes().max(8).into())?;
    // Words of presence bits come first, then the fields, each aligned to its size.
    let more_words = bytes.data[7..].iter().step_by(4).take_while(|&&top| top & MORE_WORDS != 0).count();
    let fields = 8 + 4 * more_words;
    let flags = if header[4] & HAS_TIMER == 0 { fields } else { fields.next_multiple_of(8) + 8 };
    match bytes.data.get(flags) {
        Some(flags) if header[4] & HAS_FLAGS != 0 && flags & BAD_CHECKSUM != 0 => Err(Discard::Malformed),
        _ => Ok((WIFI, rest)),
    }
}

/// Per-Packet Information, which names the link that follows it.
pub fn ppi(bytes: Bytes<'_>) -> Step<'_> {
    let header = bytes.header::<8>()?;
    let link = LinkType(u16_at(header, 4).swap_bytes());
    Ok((Layer::Link(link), bytes.skip(u16_at(header, 2).swap_bytes().max(8).into())?))
}

pub fn frame<'a>(bytes: Bytes<'a>, trail: &mut Trail) -> Step<'a> {
    const DATA: u8 = 0x08;
    /// The version, the type, and the bit of the subtypes that carry nothing.
    const KIND: u8 = 0x4f;
    const QOS: u8 = 0x80;
    const BETWEEN_STATIONS: u8 = 0x03;
    const RETRY: u8 = 0x08;
    const PROTECTED: u8 = 0x40;
    const HT_CONTROL: u8 = 0x80;
    const AGGREGATE: u8 = 0x80;
    let &[control, flags] = bytes.header()?;
    if control & KIND != DATA {
        return Ok((Layer::Other, bytes));
    }
    // With the retry bit, so that the radio's repeat is a copy and no retransmission of TCP's.
    let header = bytes.header::<24>()?;
    trail.note(word_at(header, 4) ^ word_at(header, 8).rotate_left(17) ^ u64::from(flags & RETRY));
    let mut length = if flags & BETWEEN_STATIONS == BETWEEN_STATIONS { 30 } else { 24 };
    let mut subframe = 0;
    if control & QOS != 0 {
        subframe = if bytes.skip(length)?.header::<1>()?[0] & AGGREGATE != 0 { 14 } else { 0 };
        length += if flags & HT_CONTROL != 0 { 6 } else { 2 };
    }
    // Some drivers pad the header to a word, and some decrypt but leave the cipher's eight bytes in.
    for start in [length, length.next_multiple_of(4), length + 8] {
        if let Ok(body) = bytes.skip(start + subframe)
            && body.data.starts_with(&SNAP)
        {
            return Ok((Layer::EtherType(u16_at(body.header::<8>()?, 6)), body.skip(8)?));
        }
    }
    if flags & PROTECTED != 0 {
        Err(Discard::Unread(super::Unread::EncryptedWifi))
    } else {
        Ok((Layer::Other, bytes))
    }
}
