//! Reads the few fields that matter from an HPACK block (RFC 7541), for a reader that joins late.
//!
//! A decoder for endpoints must fail on an index that it does not know. But indices count back from
//! the newest entry, so whatever was added since a pick-up or a gap is still right, and only older
//! entries are unknown. Nor does an observer need to evict: a sender never names an evicted entry.
//! Cookies, credentials and other fields are not even decoded.

use std::borrow::Cow;
use std::cell::RefCell;
use std::collections::VecDeque;

use loona_hpack::huffman::HuffmanDecoder;

use crate::sensor::event::{Charge, Shared};

/// All that the default table of 4,096 bytes can hold.
const MAX_ENTRIES: usize = 128;
const MAX_VALUE: usize = 256;
const STATIC_ENTRIES: usize = 61;

thread_local! {
    /// Building one costs far more than using it.
    static HUFFMAN: RefCell<HuffmanDecoder> = RefCell::new(HuffmanDecoder::new());
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Name {
    Authority,
    Method,
    Path,
    Status,
    Server,
    UserAgent,
    ContentType,
    GrpcStatus,
    ForwardedFor,
}

impl Name {
    fn of(name: &[u8]) -> Option<Self> {
        Some(match name {
            b":authority" | b"host" => Self::Authority,
            b":method" => Self::Method,
            b":path" => Self::Path,
            b":status" => Self::Status,
            b"server" => Self::Server,
            b"user-agent" => Self::UserAgent,
            b"content-type" => Self::ContentType,
            b"grpc-status" => Self::GrpcStatus,
            b"x-forwarded-for" => Self::ForwardedFor,
            _ => return None,
        })
    }
}

fn static_entry(index: usize) -> Option<(Name, &'static [u8])> {
    const STATUSES: [&[u8]; 7] = [b"200", b"204", b"206", b"304", b"400", b"404", b"500"];
    Some(match index {
        1 | 38 => (Name::Authority, b""),
        2 => (Name::Method, b"GET"),
        3 => (Name::Method, b"POST"),
        4 => (Name::Path, b"/"),
        5 => (Name::Path, b"/index.html"),
        8..=14 => (Name::Status, STATUSES[index - 8]),
        31 => (Name::ContentType, b""),
        54 => (Name::Server, b""),
        58 => (Name::UserAgent, b""),
        _ => return None,
    })
}

/// The values of one block, kept between blocks for their capacity. What is unknown is empty.
#[derive(Default)]
pub struct Fields([Vec<u8>; 9]);

impl Fields {
    pub fn get(&self, name: Name) -> &[u8] {
        &self.0[name as usize]
    }

    fn set(&mut self, name: Name, value: &[u8]) {
        self.0[name as usize].clear();
        // Of the proxies' list only the last entry can be believed.
        let start = if name == Name::ForwardedFor { value.len().saturating_sub(MAX_VALUE) } else { 0 };
        self.0[name as usize].extend_from_slice(&value[start..value.len().min(start + MAX_VALUE)]);
    }

    pub fn status(&self) -> Option<u16> {
        str::from_utf8(self.get(Name::Status))
            .ok()?
            .parse()
            .ok()
            .filter(|status| (100..1000).contains(status))
    }
}

/// The dynamic table, newest first.
#[derive(Default)]
pub struct Table {
    entries: VecDeque<Entry>,
    /// Of the entries' values.
    bytes: usize,
    charge: Option<Charge>,
}

type Entry = Option<(Name, Box<[u8]>)>;

impl Table {
    /// Entries were added unseen, so the indices of the known ones have moved by who knows what.
    pub fn forget(&mut self) {
        *self = Self::default();
    }

    /// Past the budget the table is forgotten, which costs later requests their names and no more.
    pub fn charge(&mut self, shared: &mut Shared) {
        if !self.entries.is_empty() && !shared.budget.has_spare() {
            shared.discard("max_buffered");
            return self.forget();
        }
        let size = self.bytes + self.entries.capacity() * size_of::<Entry>();
        self.charge.get_or_insert_with(|| Charge::new(&shared.budget)).set(size);
    }

    pub fn decode(&mut self, mut block: &[u8], fields: &mut Fields) {
        fields.0.iter_mut().for_each(Vec::clear);
        while !block.is_empty() {
            if self.decode_field(&mut block, fields).is_none() {
                return self.forget();
            }
        }
    }

    fn entry(&self, index: usize) -> Option<(Name, &[u8])> {
        match index.checked_sub(STATIC_ENTRIES + 1) {
            Some(age) => self.entries.get(age)?.as_ref().map(|(name, value)| (*name, &**value)),
            None => static_entry(index),
        }
    }

    fn decode_field(&mut self, block: &mut &[u8], fields: &mut Fields) -> Option<()> {
        let (index, is_added) = match *block.first()? {
            0x80.. => {
                if let Some((name, value)) = self.entry(integer(block, 7)?) {
                    fields.set(name, value);
                }
                return Some(());
            }
            0x40.. => (integer(block, 6)?, true),
            0x20.. => return integer(block, 5).map(|_table_size| ()),
            _ => (integer(block, 4)?, false),
        };
        let name = match index {
            0 => Name::of(&Literal::take(block)?.decode()?),
            _ => self.entry(index).map(|(name, _)| name),
        };
        let literal = Literal::take(block)?;
        if let Some(name) = name {
            fields.set(name, &literal.decode()?);
        }
        if is_added {
            if self.entries.len() == MAX_ENTRIES {
                self.bytes -= self.entries.pop_back().flatten().map_or(0, |(_, value)| value.len());
            }
            self.bytes += name.map_or(0, |name| fields.get(name).len());
            self.entries.push_front(name.map(|name| (name, fields.get(name).into())));
        }
        Some(())
    }
}

fn integer(block: &mut &[u8], prefix_bits: u32) -> Option<usize> {
    let full = (1 << prefix_bits) - 1;
    let mut value = usize::from(*block.split_off_first()?) & full;
    if value < full {
        return Some(value);
    }
    for shift in [0, 7, 14, 21] {
        let byte = *block.split_off_first()?;
        value += usize::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(value);
        }
    }
    None
}

struct Literal<'a> {
    is_coded: bool,
    bytes: &'a [u8],
}

impl<'a> Literal<'a> {
    fn take(block: &mut &'a [u8]) -> Option<Self> {
        let is_coded = *block.first()? >= 0x80;
        let length = integer(block, 7)?;
        Some(Self { is_coded, bytes: block.split_off(..length)? })
    }

    fn decode(&self) -> Option<Cow<'a, [u8]>> {
        if !self.is_coded {
            return Some(self.bytes.into());
        }
        HUFFMAN.with_borrow_mut(|decoder| decoder.decode(self.bytes).ok().map(Cow::from))
    }
}
