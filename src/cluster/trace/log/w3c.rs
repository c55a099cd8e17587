//! The W3C extended format of IIS and CloudFront, whose `#Fields` line names the columns.

use smallvec::SmallVec;

use super::fields::{Field, Fields, Timer, words};

/// IIS logs no size unless it is told to.
const ASSUMED_BYTES: &[u8] = b"16384";
pub const LACKS_SIZES: &str =
    "has no sc-bytes, so every response is taken as 16 KiB: add Bytes Sent to the logged fields.";

/// Each field's columns, the likeliest meaning first. CloudFront's `cs(Host)` is its own name.
const PLAIN: [(Field, &[&str]); 6] = [
    (Field::Client, &["c-ip"]),
    (Field::ClientPort, &["c-port"]),
    (Field::Host, &["x-host-header", "cs-host", "cs(host)"]),
    (Field::Method, &["cs-method"]),
    (Field::Status, &["sc-status"]),
    (Field::Bytes, &["sc-content-len", "sc-bytes", "bytes"]),
];

pub struct Columns {
    count: usize,
    plain: Vec<(Field, usize)>,
    date: Option<usize>,
    time: Option<usize>,
    stem: Option<usize>,
    query: Option<usize>,
    taken: Option<usize>,
    /// The time and the target of one line, which are each in two columns.
    joined: [Vec<u8>; 2],
}

impl Columns {
    /// From what follows `#Fields:`.
    pub fn new(names: &[u8]) -> Self {
        let names: Vec<_> = words(names).collect();
        let find = |name: &str| names.iter().position(|it| it.eq_ignore_ascii_case(name.as_bytes()));
        let plain = PLAIN
            .iter()
            .flat_map(|&(field, names)| names.iter().filter_map(move |name| Some((field, find(name)?))));
        Self {
            count: names.len(),
            plain: plain.collect(),
            date: find("date"),
            time: find("time"),
            stem: find("cs-uri-stem").or(find("cs-uri")),
            query: find("cs-uri-query"),
            taken: find("time-taken"),
            joined: Default::default(),
        }
    }

    pub fn has_sizes(&self) -> bool {
        self.plain.iter().any(|&(field, _)| field == Field::Bytes)
    }

    pub fn split<'a>(&'a mut self, line: &'a [u8]) -> Result<Fields<'a>, String> {
        let values: SmallVec<[&[u8]; 40]> = match memchr::memchr(b'\t', line) {
            Some(_) => line.split(|&byte| byte == b'\t').collect(),
            None => words(line).collect(),
        };
        if values.len() != self.count {
            return Err(format!("the line has {} fields, and #Fields names {}", values.len(), self.count));
        }
        let value = |column: Option<usize>| column.map(|column| values[column]).filter(|&it| it != b"-");
        let mut fields = Fields::default();
        for &(field, column) in &self.plain {
            value(Some(column)).into_iter().for_each(|text| fields.set(field, text));
        }
        fields.set(Field::Bytes, if self.has_sizes() { b"0" } else { ASSUMED_BYTES });
        if let Some(taken) = value(self.taken) {
            // IIS writes whole milliseconds, where the standard and CloudFront have seconds.
            fields.time(
                Timer::whole(if taken.contains(&b'.') { Timer::SECONDS } else { Timer::MILLIS }),
                taken,
            );
        }
        let pairs = [(Field::Time, self.date, b' ', self.time), (Field::Target, self.stem, b'?', self.query)];
        for (text, (field, first, between, second)) in self.joined.iter_mut().zip(pairs) {
            let Some(first) = value(first) else { continue };
            first.clone_into(text);
            if let Some(second) = value(second) {
                text.push(between);
                text.extend_from_slice(second);
            }
            fields.set(field, text);
        }
        Ok(fields)
    }
}
