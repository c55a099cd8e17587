//! The one trace type. Objects are held in memory and requests in a temporary file, in time order.

mod builder;
mod capture;
mod durations;
mod input;
mod kind;
mod log;
mod spool;
pub mod synthetic;

use std::io;

pub use builder::{Builder, Options, Transaction, site_name};
pub use durations::Durations;
pub use input::{Source, decode, read, scan_log};
pub use kind::Kind;
pub use log::Format;

pub type ObjectId = u32;

/// A host, a target and a size. Of the target only a hash is kept.
#[derive(Clone, Copy, Debug)]
pub struct Object {
    pub size: u64,
    /// Of the host and the target.
    pub url_hash: u64,
    pub requests: u64,
    /// A place in [`Trace::sites`].
    pub site: u32,
    pub kind: Kind,
    /// GET, status 200 and a size above 0.
    pub cacheable: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Request {
    /// Seconds since the trace's first request.
    pub time: f64,
    pub object: ObjectId,
    /// A hash of the client's address.
    pub client: u32,
    /// Below [`Trace::connection_slots`], and reused once the connection has closed.
    pub connection: u32,
    pub opens_connection: bool,
    /// Seconds that the real server worked on it, where the trace tells.
    pub service: Option<f32>,
}

/// What became of the input's lines and exchanges.
#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub cacheable: u64,
    pub uncacheable: u64,
    pub rejected_lines: u64,
    /// The first few rejected lines: where, and why.
    pub rejections: Vec<String>,
    pub warnings: Vec<String>,
    /// What the input was recognised as, each once.
    pub formats: Vec<String>,
}

impl Tally {
    fn note_format(&mut self, name: String) {
        if let Err(place) = self.formats.binary_search(&name) {
            self.formats.insert(place, name);
        }
    }
}

pub struct Trace {
    pub objects: Vec<Object>,
    /// Host names. Requests that name none belong to the empty one.
    pub sites: Vec<String>,
    pub tally: Tally,
    /// How many requests [`Self::replay`] gives.
    pub length: u64,
    pub seconds: f64,
    /// Requests a second in the busiest stretch.
    pub peak_rate: f64,
    pub connection_slots: usize,
    /// `None` where the input has none.
    pub durations: Option<Durations>,
    spool: spool::Spool,
}

impl Trace {
    /// Gives every request, in time order. Several threads may replay at once.
    pub fn replay(&self, mut take: impl FnMut(Request)) -> io::Result<()> {
        let mut cursor = self.spool.cursor(0..self.length);
        let mut queued = self.durations.as_ref().map_or(&[][..], |it| &it.queued);
        let mut place = 0;
        while let records @ [_, ..] = cursor.next_block()? {
            // Each object is likely to miss the processor's cache. Fetched here, the misses overlap.
            let sizes = records.iter().map(|record| self.object(record.object).size);
            std::hint::black_box(sizes.fold(0, u64::wrapping_add));
            for record in records {
                if queued.first().is_some_and(|(places, _)| places.end == place) {
                    queued = &queued[1..];
                }
                let share = queued.first().filter(|(places, _)| places.start <= place).map_or(1.0, |it| it.1);
                place += 1;
                take(Request {
                    time: record.nanos as f64 / 1e9,
                    object: record.object,
                    client: record.client,
                    connection: record.connection >> 1,
                    opens_connection: record.connection & 1 == 1,
                    service: record.duration.map(|seconds| seconds * share),
                });
            }
        }
        Ok(())
    }

    #[inline]
    pub fn object(&self, object: ObjectId) -> &Object {
        &self.objects[object as usize]
    }

    pub fn cacheable_objects(&self) -> impl Iterator<Item = &Object> {
        self.objects.iter().filter(|object| object.cacheable && object.requests > 0)
    }

    /// The size of a cache that would hold everything.
    pub fn working_set(&self) -> u64 {
        self.cacheable_objects().fold(0, |sum, object| sum.saturating_add(object.size))
    }
}
