//! The part of a capture to read.

use std::str::FromStr;

use jiff::tz::TimeZone;
use jiff::{Timestamp, civil};

use crate::base::time::{Span, Time};

#[derive(Clone, Copy, Debug, Default, clap::Args)]
pub struct Range {
    /// Skip the packets before this time: 90s (from the start), 14:30, "2026-03-01 14:30" or Unix seconds
    #[arg(long, value_name = "TIME")]
    pub from: Option<Bound>,

    /// Stop at this time, written as for --from
    #[arg(long, value_name = "TIME")]
    pub to: Option<Bound>,
}

/// Dates and times without an offset are in the machine's time zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bound {
    At(Time),
    AfterStart(Span),
    OfDay(civil::Time),
}

impl Range {
    pub(super) fn check(&self) -> anyhow::Result<()> {
        let is_empty = match (self.from, self.to) {
            (Some(Bound::At(from)), Some(Bound::At(to))) => to <= from,
            (Some(Bound::AfterStart(from)), Some(Bound::AfterStart(to))) => to <= from,
            _ => false,
        };
        anyhow::ensure!(!is_empty, "--to must be later than --from");
        Ok(())
    }

    /// The times to read of a capture whose first packet came at `start`.
    pub(super) fn resolve(&self, start: Time) -> std::ops::Range<Time> {
        // "--from 14:00" on a capture that starts at 14:05 does not mean tomorrow.
        let from =
            self.from.map_or(Time(i64::MIN), |moment| moment.resolve(start, start - Span::seconds(3600)));
        from..self.to.map_or(Time::MAX, |moment| moment.resolve(start, from.max(start)))
    }
}

impl Bound {
    /// A time of day is the first such time from `earliest` on.
    fn resolve(self, start: Time, earliest: Time) -> Time {
        match self {
            Self::At(time) => time,
            Self::AfterStart(span) => start + span,
            Self::OfDay(clock) => {
                let day = TimeZone::system().to_datetime(earliest.timestamp()).date();
                let days = [Some(day), day.tomorrow().ok()].into_iter().flatten();
                let mut times = days.filter_map(|day| local(day.to_datetime(clock)));
                times.find(|&time| time >= earliest).unwrap_or(earliest)
            }
        }
    }
}

impl FromStr for Bound {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        /// 1973. A smaller number is more likely a duration without its unit.
        const LEAST_UNIX_SECONDS: f64 = 1e8;
        let text = text.trim();
        let moment = if let Ok(seconds) = text.parse::<f64>() {
            (seconds >= LEAST_UNIX_SECONDS).then(|| Self::At(Time::from_seconds(seconds)))
        } else if let Ok(span) = text.trim_start_matches('+').parse() {
            Some(Self::AfterStart(span))
        } else if let Ok(timestamp) = text.parse() {
            absolute(timestamp).map(Self::At)
        } else if let Ok(date_and_time) = text.parse() {
            local(date_and_time).map(Self::At)
        } else {
            text.parse().ok().map(Self::OfDay)
        };
        moment.ok_or_else(|| {
            format!(
                "{text:?} is not a time: write 90s or 5m (from the capture's start), 14:30, \
                 \"2026-03-01 14:30:00\", 2026-03-01T14:30:00Z or Unix seconds"
            )
        })
    }
}

fn local(date_and_time: civil::DateTime) -> Option<Time> {
    absolute(TimeZone::system().to_timestamp(date_and_time).ok()?)
}

fn absolute(timestamp: Timestamp) -> Option<Time> {
    timestamp.as_nanosecond().try_into().ok().map(Time)
}
