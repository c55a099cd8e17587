//! Time as plain integers. The engine has no clock: packets and ticks carry the time in.

use std::fmt;
use std::ops::{Add, AddAssign, Sub};
use std::str::FromStr;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Deserializer, de};

const NANOS_PER_SECOND: i64 = 1_000_000_000;

pub const SECOND: Span = Span::seconds(1);

/// How often the engine takes a sample of every server. Ticks end on multiples of this.
pub const TICK: Span = Span::millis(250);

/// Nanoseconds since the Unix epoch. Arithmetic saturates, since a file can hold any timestamp.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(pub i64);

/// A length of time in nanoseconds, never negative.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span(pub i64);

impl Time {
    pub const MAX: Self = Self(i64::MAX);

    /// The wall clock. Only the edges of the program may call this.
    pub fn now() -> Self {
        Self::default() + Span::from(SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default())
    }

    pub fn from_seconds(unix_seconds: f64) -> Self {
        // An f64 holds today's time to a quarter of a microsecond, so finer digits are noise.
        Self(((unix_seconds * 1e6).round() as i64).saturating_mul(1000))
    }

    pub fn as_seconds(self) -> f64 {
        (self.0 / 1000) as f64 / 1e6
    }

    /// The time from `earlier` to now, or zero where packets came out of order.
    #[inline]
    pub fn since(self, earlier: Self) -> Span {
        Span(minus(self.0, earlier.0).max(0))
    }

    /// The last multiple of `step` at or before this time.
    #[inline]
    pub fn floor(self, step: Span) -> Self {
        Self(self.0.saturating_sub(self.0.rem_euclid(step.0)))
    }

    pub fn timestamp(self) -> jiff::Timestamp {
        // Every i64 of nanoseconds lies within jiff's range of years.
        jiff::Timestamp::from_nanosecond(self.0.into()).unwrap_or_default()
    }
}

impl Span {
    pub const ZERO: Self = Self(0);

    pub const fn micros(count: i64) -> Self {
        Self(count * 1000)
    }

    pub const fn millis(count: i64) -> Self {
        Self(count * 1_000_000)
    }

    pub const fn seconds(count: i64) -> Self {
        Self(count * NANOS_PER_SECOND)
    }

    pub fn from_seconds(seconds: f64) -> Self {
        Self(((seconds * 1e9) as i64).max(0))
    }

    pub fn as_seconds(self) -> f64 {
        self.0 as f64 / 1e9
    }

    pub fn times(self, factor: f64) -> Self {
        Self(((self.0 as f64 * factor) as i64).max(0))
    }
}

/// `saturating_add`, as a jump that is never taken: every packet has a dozen of these.
#[inline(always)]
fn plus(left: i64, right: i64) -> i64 {
    left.checked_add(right).unwrap_or_else(|| extreme(right > 0))
}

#[inline(always)]
fn minus(left: i64, right: i64) -> i64 {
    left.checked_sub(right).unwrap_or_else(|| extreme(right < 0))
}

#[cold]
fn extreme(is_greatest: bool) -> i64 {
    if is_greatest { i64::MAX } else { i64::MIN }
}

impl Add<Span> for Time {
    type Output = Self;
    #[inline]
    fn add(self, span: Span) -> Self {
        Self(plus(self.0, span.0))
    }
}

impl AddAssign<Span> for Time {
    fn add_assign(&mut self, span: Span) {
        *self = *self + span;
    }
}

impl Sub<Span> for Time {
    type Output = Self;
    #[inline]
    fn sub(self, span: Span) -> Self {
        Self(minus(self.0, span.0))
    }
}

impl Add for Span {
    type Output = Self;
    #[inline]
    fn add(self, other: Self) -> Self {
        Self(plus(self.0, other.0))
    }
}

impl Sub for Span {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0).max(0))
    }
}

impl From<Duration> for Span {
    fn from(duration: Duration) -> Self {
        Self(i64::try_from(duration.as_nanos()).unwrap_or(i64::MAX))
    }
}

impl From<Span> for Duration {
    fn from(span: Span) -> Self {
        Self::from_nanos(span.0.max(0).unsigned_abs())
    }
}

/// As a person would say it: `0.4 ms`, `40 ms`, `1.9 s`, `3 min 20 s`, `2 h 5 min`.
impl fmt::Display for Span {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let seconds = self.as_seconds();
        let whole = seconds.round() as i64;
        let pair = |large: i64, large_unit: &str, small: i64, small_unit: &str| match small {
            0 => format!("{large} {large_unit}"),
            _ => format!("{large} {large_unit} {small} {small_unit}"),
        };
        out.pad(&match seconds {
            ..0.000_095 => format!("{:.0} µs", seconds * 1e6),
            ..0.009_95 => format!("{:.1} ms", seconds * 1e3),
            ..0.999_5 => format!("{:.0} ms", seconds * 1e3),
            ..9.95 => format!("{seconds:.1} s"),
            ..119.5 => format!("{whole} s"),
            ..3599.5 => pair(whole / 60, "min", whole % 60, "s"),
            ..172_800.0 => pair(whole / 3600, "h", whole % 3600 / 60, "min"),
            _ => pair(whole / 86_400, "d", whole % 86_400 / 3600, "h"),
        })
    }
}

impl FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        humantime::parse_duration(text.trim()).map(Self::from).map_err(|_| {
            format!(
                "{text:?} is not a duration: write a number and a unit, such as \"250ms\", \"30s\" or \"2h\""
            )
        })
    }
}

/// In the configuration a duration is a string with a unit, so that nobody has to guess it.
impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct WithUnit;
        impl de::Visitor<'_> for WithUnit {
            type Value = Span;

            fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.write_str("a duration in quotes with a unit, such as \"30s\"")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Span, E> {
                text.parse().map_err(E::custom)
            }
        }
        deserializer.deserialize_str(WithUnit)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_read_as_a_person_would_say_them() {
        for (seconds, text) in [
            (0.000_04, "40 µs"),
            (0.000_4, "0.4 ms"),
            (0.04, "40 ms"),
            (0.9999, "1.0 s"),
            (1.94, "1.9 s"),
            (45.0, "45 s"),
            (200.0, "3 min 20 s"),
            (7200.0, "2 h"),
            (200_000.0, "2 d 7 h"),
        ] {
            assert_eq!(Span::from_seconds(seconds).to_string(), text);
        }
    }

    #[test]
    fn extreme_timestamps_saturate() {
        assert_eq!(Time::MAX + TICK, Time::MAX);
        assert_eq!(Time(i64::MIN).since(Time::MAX), Span::ZERO);
        assert_eq!(Time(i64::MIN).floor(TICK), Time(i64::MIN));
    }

    #[test]
    fn tick_boundaries_survive_a_trip_through_seconds() {
        let time = Time(1_797_829_521_250_000_000);
        assert_eq!(Time::from_seconds(time.as_seconds()), time);
    }
}
