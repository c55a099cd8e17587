//! From transactions in any order to a trace: objects are named, requests sorted and put on connections.

use std::io;

use ahash::AHashMap;
use anyhow::Context;
use rand::RngExt;

use super::durations::Survey;
use super::spool::{Record, Sorter, Writer};
use super::{Kind, Object, ObjectId, Tally, Trace};
use crate::base::time::{SECOND, Span, Time};
use crate::cluster::random::{Random, Stream, hash, random};
use crate::sensor::event::without_secrets;

/// The stretch over which the peak rate is taken.
const PEAK_WINDOW: Span = Span::seconds(10);
/// The most requests of one timestamp that are held to be spread over their second.
const SPREAD_LIMIT: usize = 1 << 20;
/// Finding a request's object, and counting it, are likely to miss the processor's cache. Each is done for
/// this many at a time, in a loop so tight that the misses overlap.
const BATCH: usize = 1024;

#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// Whether requests that no cache could answer are kept as load.
    pub all_requests: bool,
    /// Whether requests stay in the order read, each no earlier than the one before.
    pub keep_order: bool,
    /// How long an idle connection stays open.
    pub keep_alive: Span,
    pub seed: u64,
}

/// A request and its response, from a log or a capture. What is unknown is empty or zero.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Transaction<'a> {
    pub time: Time,
    pub client: &'a [u8],
    pub client_port: u16,
    pub host: &'a [u8],
    pub method: &'a [u8],
    pub target: &'a [u8],
    pub status: u16,
    pub bytes: u64,
    /// How long the server took, with any wait for a worker.
    pub seconds: Option<f32>,
}

impl Transaction<'_> {
    pub fn is_cacheable(&self) -> bool {
        self.method == b"GET" && self.status == 200 && self.bytes > 0
    }

    /// The host and the target, also where the target is a whole URL.
    fn locate(&self) -> (&[u8], &[u8]) {
        match self.target.strip_prefix(b"http://").or_else(|| self.target.strip_prefix(b"https://")) {
            Some(url) => memchr::memchr(b'/', url).map_or((url, b"/"), |slash| url.split_at(slash)),
            None => (self.host, self.target),
        }
    }
}

/// A request whose object has not been looked up yet.
struct Unnumbered {
    key: (u64, u64),
    object: Object,
    time: Time,
    /// A hash of the address, and the port.
    client: (u32, u16),
    duration: Option<f32>,
}

pub struct Builder {
    options: Options,
    pub(super) tally: Tally,
    objects: Vec<Object>,
    object_ids: AHashMap<(u64, u64), ObjectId>,
    sites: Vec<String>,
    /// By each spelling met, and by the site's own name.
    site_ids: AHashMap<Vec<u8>, u32>,
    /// Most logs name no host, and comparing empty keys is slow in glibc.
    unnamed_site: Option<u32>,
    unnumbered: Vec<Unnumbered>,
    uncounted: Vec<ObjectId>,
    sorter: Sorter,
    latest: Time,
}

impl Builder {
    pub fn new(options: Options) -> anyhow::Result<Self> {
        Ok(Self {
            options,
            tally: Tally::default(),
            objects: Vec::new(),
            object_ids: AHashMap::new(),
            sites: Vec::new(),
            site_ids: AHashMap::new(),
            unnamed_site: None,
            unnumbered: Vec::new(),
            uncounted: Vec::new(),
            latest: Time(i64::MIN),
            sorter: Sorter::new().with_context(no_room)?,
        })
    }

    pub fn push(&mut self, transaction: &Transaction<'_>) -> anyhow::Result<()> {
        let cacheable = transaction.is_cacheable();
        if !cacheable && !self.options.all_requests {
            self.tally.uncacheable += 1;
            return Ok(());
        }
        let (host, target) = transaction.locate();
        let site = self.site(host);
        // Named by the host's text, so that the order of the files moves nothing between nodes.
        let url_hash = hash(hash(0, self.sites[site as usize].as_bytes()), target);
        let identity = if cacheable { url_hash } else { hash(url_hash, transaction.method) };
        let (size, kind) = (transaction.bytes, Kind::of(transaction.method, target));
        self.unnumbered.push(Unnumbered {
            key: (identity, size),
            object: Object { size, url_hash, requests: 0, site, kind, cacheable },
            time: transaction.time,
            client: (hash(0, transaction.client) as u32, transaction.client_port),
            duration: transaction.seconds,
        });
        if self.unnumbered.len() == BATCH { self.number_objects() } else { Ok(()) }
    }

    fn number_objects(&mut self) -> anyhow::Result<()> {
        let found: Vec<_> = self.unnumbered.iter().map(|it| self.object_ids.get(&it.key).copied()).collect();
        let requests = std::mem::replace(&mut self.unnumbered, Vec::with_capacity(BATCH));
        for (Unnumbered { key, object, time, client, duration }, found) in requests.into_iter().zip(found) {
            let id = match found.or_else(|| self.object_ids.get(&key).copied()) {
                Some(known) => known,
                None => {
                    let new = self.add_object(object)?;
                    *self.object_ids.entry(key).or_insert(new)
                }
            };
            self.add_request(time, id, client, duration)?;
        }
        Ok(())
    }

    pub(super) fn site(&mut self, host: &[u8]) -> u32 {
        if let Some(known) =
            if host.is_empty() { self.unnamed_site } else { self.site_ids.get(host).copied() }
        {
            return known;
        }
        let name = site_name(host);
        let site = *self.site_ids.entry(name.clone().into_bytes()).or_insert_with(|| {
            self.sites.push(name);
            self.sites.len() as u32 - 1
        });
        self.site_ids.insert(host.to_vec(), site);
        self.unnamed_site = self.unnamed_site.or(host.is_empty().then_some(site));
        site
    }

    pub(super) fn add_object(&mut self, object: Object) -> anyhow::Result<ObjectId> {
        let id = self.objects.len().try_into().context("the trace has too many objects: split it")?;
        self.objects.push(object);
        Ok(id)
    }

    pub(super) fn add_request(
        &mut self,
        time: Time,
        id: ObjectId,
        (client, port): (u32, u16),
        duration: Option<f32>,
    ) -> anyhow::Result<()> {
        self.uncounted.push(id);
        if self.uncounted.len() == BATCH {
            self.count_requests();
        }
        self.latest = self.latest.max(time);
        let time = if self.options.keep_order { self.latest } else { time };
        let record = Record { nanos: time.0, object: id, client, connection: port.into(), duration };
        self.sorter.push(record).with_context(no_room)
    }

    fn count_requests(&mut self) {
        for id in self.uncounted.drain(..) {
            self.objects[id as usize].requests += 1;
        }
    }

    pub fn finish(mut self) -> anyhow::Result<Trace> {
        self.number_objects()?;
        self.count_requests();
        let Self { options, mut tally, objects, sites, sorter, object_ids, .. } = self;
        drop(object_ids);
        for object in &objects {
            *(if object.cacheable { &mut tally.cacheable } else { &mut tally.uncacheable }) +=
                object.requests;
        }
        let sequence = || {
            let mut timeline = Timeline::new(options, objects.iter().map(|object| object.requests).sum())?;
            sorter.merge(|record| timeline.take(record))?;
            timeline.spread_over(SECOND.0)?;
            let seconds = timeline.last.as_seconds();
            io::Result::Ok(Trace {
                objects,
                sites,
                tally,
                length: timeline.length,
                seconds,
                peak_rate: timeline.peak as f64 / seconds.clamp(1e-3, PEAK_WINDOW.as_seconds()),
                connection_slots: timeline.connections.slots as usize,
                durations: timeline.survey.finish(),
                spool: timeline.output.finish()?,
            })
        };
        sequence().with_context(no_room)
    }
}

fn no_room() -> String {
    let folder = std::env::temp_dir();
    format!("cannot keep the requests in {}; set TMPDIR to a folder with 48 bytes for each", folder.display())
}

/// Lower case, without credentials, the port or a final dot.
pub fn site_name(host: &[u8]) -> String {
    // What is no host name stays none, so that it is not written into a balancer's map.
    let host = host.trim_ascii().split(|&byte| byte == b'?').next().unwrap_or_default();
    let host = crate::base::text::printable(&without_secrets(host), 255).to_ascii_lowercase();
    let name = match host.rsplit_once(':') {
        Some((name, _)) if !name.contains(':') || name.ends_with(']') => name,
        _ => &host,
    };
    if name == "-" { "" } else { name.trim_end_matches('.') }.to_owned()
}

/// Takes requests in time order and writes them in their final form.
struct Timeline {
    output: Writer,
    /// Requests that share a timestamp of a whole second.
    same_second: Vec<Record>,
    random: Random,
    connections: Connections,
    survey: Survey,
    start: Option<Time>,
    last: Span,
    length: u64,
    window: (i64, u64),
    peak: u64,
}

impl Timeline {
    fn new(options: Options, requests: u64) -> io::Result<Self> {
        Ok(Self {
            output: Writer::new()?,
            same_second: Vec::new(),
            random: random(options.seed, Stream::Arrivals),
            connections: Connections { keep_alive: options.keep_alive, ..Connections::default() },
            survey: Survey::new(requests),
            start: None,
            last: Span::ZERO,
            length: 0,
            window: (0, 0),
            peak: 0,
        })
    }

    fn take(&mut self, record: Record) -> io::Result<()> {
        let is_later = self.same_second.first().is_some_and(|first| first.nanos != record.nanos);
        if is_later || self.same_second.len() == SPREAD_LIMIT {
            // A finer timestamp within the same second means that these were exact too.
            self.spread_over(record.nanos.saturating_sub(self.same_second[0].nanos).min(SECOND.0))?;
        }
        if record.nanos % SECOND.0 != 0 {
            return self.write(record);
        }
        self.same_second.push(record);
        Ok(())
    }

    /// Most logs give whole seconds. Taken literally, each second's requests would arrive as one
    /// burst, so they get random moments within it, in their own order.
    fn spread_over(&mut self, nanos: i64) -> io::Result<()> {
        let mut records = std::mem::take(&mut self.same_second);
        let mut offsets: Vec<i64> =
            records.iter().map(|_| self.random.random_range(0..nanos.max(1))).collect();
        offsets.sort_unstable();
        for (record, offset) in records.drain(..).zip(offsets) {
            self.write(Record { nanos: record.nanos.saturating_add(offset), ..record })?;
        }
        self.same_second = records;
        Ok(())
    }

    fn write(&mut self, record: Record) -> io::Result<()> {
        let time = Time(record.nanos);
        self.last = time.since(*self.start.get_or_insert(time));
        self.length += 1;
        self.survey.take(self.last.as_seconds(), record.duration);
        let window = self.last.0 / PEAK_WINDOW.0;
        self.window = (window, if window == self.window.0 { self.window.1 + 1 } else { 1 });
        self.peak = self.peak.max(self.window.1);
        let (slot, opens) = self.connections.assign((record.client, record.connection), self.last);
        self.output.push(Record { nanos: self.last.0, connection: slot << 1 | u32::from(opens), ..record })
    }
}

/// Requests of one client (and port, where known) share a connection until it has been idle too long.
#[derive(Default)]
struct Connections {
    keep_alive: Span,
    open: AHashMap<(u32, u32), (u32, Span)>,
    free: Vec<u32>,
    slots: u32,
    swept: Span,
}

impl Connections {
    fn assign(&mut self, key: (u32, u32), now: Span) -> (u32, bool) {
        if self.keep_alive == Span::ZERO {
            self.slots = 1;
            return (0, true);
        }
        if now - self.swept > self.keep_alive {
            self.swept = now;
            let closed = self.open.extract_if(|_, (_, used)| now - *used > self.keep_alive);
            self.free.extend(closed.map(|(_, (slot, _))| slot));
            let room = self.open.len() * 4 + 64;
            self.open.shrink_to(room);
        }
        let mut is_new = false;
        let (slot, used) = self.open.entry(key).or_insert_with(|| {
            is_new = true;
            let slot = self.free.pop().unwrap_or(self.slots);
            self.slots = self.slots.max(slot + 1);
            (slot, now)
        });
        let idle = now - std::mem::replace(used, now);
        (*slot, is_new || idle > self.keep_alive)
    }
}
