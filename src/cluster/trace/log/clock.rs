//! The ways in which logs write the time.

use jiff::fmt::strtime;
use jiff::tz::Offset;
use jiff::{Timestamp, civil};

use super::fields::number;
use crate::base::time::{Span, Time};

/// Apache and nginx, HAProxy, and both without a zone.
const LAYOUTS: [&str; 3] = ["%d/%b/%Y:%H:%M:%S%.f %z", "%d/%b/%Y:%H:%M:%S%.f", "%Y-%m-%d %H:%M:%S%.f %z"];

/// Remembers the last timestamp, since a busy log repeats it for many lines.
#[derive(Default)]
pub struct Clock {
    text: Vec<u8>,
    time: Option<Time>,
}

impl Clock {
    /// `layout` is in strftime's notation. A time without a zone is taken as UTC.
    pub fn read(&mut self, text: &[u8], layout: Option<&str>) -> Option<Time> {
        if self.text != text {
            text.clone_into(&mut self.text);
            self.time = str::from_utf8(text).ok().and_then(|text| match layout {
                Some(layout) => laid_out(text, layout),
                None => recognise(text.trim_matches(['[', ']', ' '])),
            });
        }
        self.time
    }
}

fn recognise(text: &str) -> Option<Time> {
    let iso = || {
        let local = || Offset::UTC.to_timestamp(text.parse::<civil::DateTime>().ok()?).ok();
        since_epoch(text.parse().ok().or_else(local)?)
    };
    unix(text)
        .or_else(|| LAYOUTS.iter().find_map(|layout| laid_out(text, layout)))
        .or_else(iso)
        .or_else(|| day_of_month(text))
}

fn laid_out(text: &str, layout: &str) -> Option<Time> {
    let parts = strtime::parse(layout, text).ok()?;
    since_epoch(parts.to_timestamp().or_else(|_| Offset::UTC.to_timestamp(parts.to_datetime()?)).ok()?)
}

fn since_epoch(timestamp: Timestamp) -> Option<Time> {
    timestamp.as_nanosecond().try_into().ok().map(Time)
}

/// Seconds, or milli-, micro- or nanoseconds, which for any time since 1973 differ in length.
fn unix(text: &str) -> Option<Time> {
    let count = text.parse::<f64>().ok().filter(|count| *count >= 0.0)?;
    let seconds = [1.0, 1e3, 1e6, 1e9].into_iter().map(|unit| count / unit).find(|&seconds| seconds < 9e9)?;
    Some(Time::from_seconds(seconds))
}

/// `DD:HH:MM:SS`, as in the Internet Traffic Archive's EPA log.
fn day_of_month(text: &str) -> Option<Time> {
    let parts: Vec<u64> = text.split(':').map(|part| number(part.as_bytes())).collect::<Option<_>>()?;
    let [day @ ..=31, hour @ ..24, minute @ ..60, second @ ..=60] = parts[..] else { return None };
    Some(Time::default() + Span::seconds((((day * 24 + hour) * 60 + minute) * 60 + second) as i64))
}
