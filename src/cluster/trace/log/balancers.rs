//! The default logs of HAProxy, Envoy and AWS's load balancers. Each gives `None` for another's line.

use smallvec::SmallVec;

use super::envelope::is_timestamp;
use super::fields::{Field, Fields, Timer, number, words};

type Words<'a> = SmallVec<[&'a [u8]; 24]>;

/// `CLIENT:PORT [TIME] FRONTEND BACKEND/SERVER TR/Tw/Tc/Tr/Ta STATUS BYTES ... "REQUEST"`
pub fn haproxy(line: &[u8]) -> Option<Fields<'_>> {
    let head: Words<'_> = words(line).take(7).collect();
    let [client, time @ [b'[', ..], _, _, timers, status, bytes] = head[..] else { return None };
    let timers: Words<'_> = timers.split(|&byte| byte == b'/').collect();
    let [_, _, _, response, _] = timers[..] else { return None };
    // Quotes in captured headers and in the request are encoded, and a long line loses its last one.
    let request = line.split(|&byte| byte == b'"').nth(1)?;

    let mut fields = Fields::default();
    fields.set(Field::ClientAndPort, client);
    fields.set(Field::Time, time);
    fields.set(Field::Request, request);
    fields.set(Field::Status, if status == b"-1" { b"0" } else { status });
    // `option logasap` marks a count that is not final.
    fields.set(Field::Bytes, bytes.strip_prefix(b"+").unwrap_or(bytes));
    fields.time(Timer::server(Timer::MILLIS), response);
    Some(fields)
}

/// `[TIME] "REQUEST" STATUS FLAGS ... RECEIVED SENT DURATION UPSTREAM "FORWARDED" "AGENT" "ID" "AUTHORITY"`.
/// Istio has three more fields after the flags.
pub fn envoy(line: &[u8]) -> Option<Fields<'_>> {
    line.strip_prefix(b"[").filter(|time| is_timestamp(time))?;
    let words: Words<'_> = words(line).collect();
    let [time, request, status, flags, ref rest @ ..] = words[..] else { return None };
    let counts = rest.windows(3).take(4).position(|three| three.iter().all(|word| number(word).is_some()))?;
    let [_, sent, duration, upstream, forwarded, _, _, authority, ..] = rest[counts..] else { return None };
    if number(flags).is_some() {
        return None;
    }
    let mut fields = Fields::default();
    fields.set(Field::Time, time);
    fields.set(Field::Request, request);
    fields.set(Field::Status, status);
    fields.set(Field::Bytes, sent);
    fields.set(Field::Client, forwarded);
    fields.set(Field::Host, authority);
    fields.time(Timer::server(Timer::MILLIS), upstream);
    fields.time(Timer::whole(Timer::MILLIS), duration);
    Some(fields)
}

/// `TYPE TIME NAME CLIENT:PORT TARGET:PORT SECONDS SECONDS SECONDS STATUS STATUS RECEIVED SENT "REQUEST"`.
/// A Classic Load Balancer writes no type.
pub fn aws(line: &[u8]) -> Option<Fields<'_>> {
    let kinds: [&[u8]; 6] = [b"http ", b"https ", b"h2 ", b"grpcs ", b"ws ", b"wss "];
    let line = kinds.iter().find_map(|kind| line.strip_prefix(*kind)).unwrap_or(line);
    let words: Words<'_> = is_timestamp(line).then(|| words(line).take(12).collect())?;
    let [time, _, client, _, before, target, after, status, _, _, sent, request] = words[..] else {
        return None;
    };
    if ![before, target, after].iter().all(|&seconds| matches!(seconds, [b'0'..=b'9', ..] | b"-1")) {
        return None;
    }
    let mut fields = Fields::default();
    fields.set(Field::Time, time);
    fields.set(Field::ClientAndPort, client);
    fields.set(Field::Request, request);
    fields.set(Field::Status, status);
    fields.set(Field::Bytes, sent);
    fields.time(Timer::server(Timer::SECONDS), target);
    Some(fields)
}
