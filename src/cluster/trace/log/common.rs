//! The Common Log Format and its relatives: `[HOST] CLIENT [IDENT USER] [TIME] "REQUEST" STATUS BYTES ...`.

use smallvec::SmallVec;

use super::fields::{Field, Fields};

pub fn split(line: &[u8]) -> Result<Fields<'_>, String> {
    let unknown = || "expected [TIME] \"REQUEST\" STATUS BYTES, or a JSON object".to_owned();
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
    for (field, word) in [Field::Status, Field::Bytes].into_iter().zip(words(&rest[end + 1..])) {
        fields.set(field, word);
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

fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}
