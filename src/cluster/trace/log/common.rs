//! The Common Log Format and its relatives: `[HOST] CLIENT [IDENT USER] [TIME] "REQUEST" STATUS BYTES ...`.

use smallvec::SmallVec;

use super::fields::{Field, Fields, Timer, words};

pub fn split(line: &[u8]) -> Result<Fields<'_>, String> {
    let unknown = || {
        "expected [TIME] \"REQUEST\" STATUS BYTES, JSON, a balancer's log, or IIS's after its #Fields line"
            .to_owned()
    };
    let (before, quote) = memchr::memchr_iter(b'"', line)
        .map(|quote| (line[..quote].trim_ascii_end(), quote))
        .find_map(|(before, quote)| Some((before.strip_suffix(b"]")?, quote)))
        .ok_or_else(unknown)?;
    let bracket = memchr::memrchr(b'[', before).ok_or_else(unknown)?;
    let rest = &line[quote + 1..];
    let end = end_of_request(rest).ok_or("the line ends inside the request, or has no status after it")?;

    let mut fields = Fields::default();
    name_client(&before[..bracket], &mut fields);
    fields.set(Field::Time, &before[bracket + 1..]);
    fields.set(Field::Request, &rest[..end]);
    let mut after = words(&rest[end + 1..]);
    for (field, word) in [Field::Status, Field::Bytes].into_iter().zip(&mut after) {
        fields.set(field, word);
    }
    // Most lines end with the user agent, and have nothing more to find.
    let opening = line.strip_suffix(b"\"").and_then(|line| memchr::memrchr(b'"', line));
    if opening.is_none_or(|quote| line[..quote].ends_with(b"=")) {
        after.for_each(|word| note_duration(word, &mut fields));
    }
    Ok(fields)
}

/// Old servers leave quotes in a target unescaped, so the closing one is that before a number.
fn end_of_request(rest: &[u8]) -> Option<usize> {
    let mut closing = memchr::memchr_iter(b'"', rest).filter(|&quote| {
        let backslashes = rest[..quote].iter().rev().take_while(|&&byte| byte == b'\\').count();
        backslashes % 2 == 0
    });
    closing.find(|&quote| {
        let after = &rest[quote + 1..];
        after.first().is_some_and(u8::is_ascii_whitespace)
            && after.trim_ascii_start().first().is_some_and(u8::is_ascii_digit)
    })
}

fn name_client<'a>(prefix: &'a [u8], fields: &mut Fields<'a>) {
    let words: SmallVec<[&[u8]; 4]> = words(prefix).collect();
    // Syslog's header ends with `program:`. An IPv6 address may end in two colons.
    let header = words.iter().rposition(|word| word.ends_with(b":") && !word.ends_with(b"::"));
    match words[header.map_or(0, |last| last + 1)..] {
        // Not a list of forwarded addresses, nor a user's name with a space in it.
        [host, client, _, _, ..] if !host.ends_with(b",") && client != b"-" => {
            fields.set(Field::Host, host);
            fields.set(Field::Client, client);
        }
        [client, ..] => fields.set(Field::Client, client),
        [] => {}
    }
}

/// The additions that can be told without the format: nginx's seconds with their three decimals, bare or
/// under their usual names, and Traefik's `12ms`.
fn note_duration(word: &[u8], fields: &mut Fields<'_>) {
    let (name, value) =
        memchr::memchr(b'=', word).map_or((&[][..], word), |at| (&word[..at], &word[at + 1..]));
    let value = value.strip_prefix(b"\"").and_then(|value| value.strip_suffix(b"\"")).unwrap_or(value);
    match (name, value) {
        (b"urt" | b"upstream_response_time", _) => fields.time(Timer::server(Timer::SECONDS), value),
        (b"" | b"rt" | b"request_time", [.., b'.', _, _, _]) => {
            fields.time(Timer::whole(Timer::SECONDS), value)
        }
        (b"", [millis @ .., b'm', b's']) => fields.time(Timer::whole(Timer::MILLIS), millis),
        _ => {}
    }
}
