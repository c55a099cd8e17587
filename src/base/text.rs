//! Words and numbers for people, and text from the wire made safe to show.

/// Bytes from the wire as one line of at most `limit` characters that cannot steer a terminal or
/// reorder the text around it. Markup is left alone: each output escapes for its own format.
pub fn printable(bytes: &[u8], limit: usize) -> String {
    let decoded = String::from_utf8_lossy(bytes);
    let mut characters = decoded.chars().map(|c| if is_hidden(c) { char::REPLACEMENT_CHARACTER } else { c });
    let mut line: String = characters.by_ref().take(limit).collect();
    if characters.next().is_some() {
        line.pop();
        line.push('…');
    }
    line
}

/// Control characters, line separators and the marks that change the direction of text.
fn is_hidden(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// A spreadsheet runs a cell that starts like a formula; a leading quote keeps it text.
pub fn spreadsheet_text(cell: &str) -> std::borrow::Cow<'_, str> {
    if cell.starts_with(['=', '+', '-', '@', '\t', '\r']) { format!("'{cell}").into() } else { cell.into() }
}

/// With a capital first letter.
pub fn sentence_case(text: &str) -> String {
    let mut characters = text.chars();
    characters.next().into_iter().flat_map(char::to_uppercase).chain(characters).collect()
}

/// `3204` as `3,204`.
pub fn grouped(number: u64) -> String {
    let digits = number.to_string();
    let mut text = String::with_capacity(digits.len() * 4 / 3);
    for (place, digit) in digits.chars().enumerate() {
        if place > 0 && (digits.len() - place).is_multiple_of(3) {
            text.push(',');
        }
        text.push(digit);
    }
    text
}

/// `1 request`, `3,204 requests`: for nouns whose plural adds an s.
pub fn counted(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(number), if number == 1 { "" } else { "s" })
}

/// `0.3/s`, `85/s`, `20,000/s`.
pub fn per_second(rate: f64) -> String {
    if rate < 9.95 { format!("{rate:.1}/s") } else { format!("{}/s", grouped(rate.round() as u64)) }
}

/// A share from 0 to 1 as `0.4%` or `37%`.
pub fn percent(share: f64) -> String {
    if share > 0.0 && share < 0.0995 {
        format!("{:.1}%", share * 100.0)
    } else {
        format!("{:.0}%", share * 100.0)
    }
}

/// `512 B`, `4.0 MiB`.
pub fn bytes(count: u64) -> String {
    const UNITS: [&str; 6] = ["KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
    match count.checked_ilog2().unwrap_or(0) / 10 {
        0 => format!("{count} B"),
        power => format!("{:.1} {}", count as f64 / (1u64 << (10 * power)) as f64, UNITS[power as usize - 1]),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wire_text_cannot_steer_a_terminal() {
        assert_eq!(printable(b"/a\x1b[2J\r\n\xff", 80), "/a\u{fffd}[2J\u{fffd}\u{fffd}\u{fffd}");
        assert_eq!(printable("/\u{202e}gpj".as_bytes(), 80), "/\u{fffd}gpj");
        assert_eq!(printable(b"abcdef", 4), "abc…");
        assert_eq!(printable(b"abcd", 4), "abcd");
    }

    #[test]
    fn numbers_read_well() {
        assert_eq!(counted(1_234_567, "packet"), "1,234,567 packets");
        assert_eq!(counted(1, "packet"), "1 packet");
        assert_eq!((per_second(0.33), per_second(20_000.2)), ("0.3/s".into(), "20,000/s".into()));
        assert_eq!((percent(0.004), percent(0.372)), ("0.4%".into(), "37%".into()));
        assert_eq!((bytes(512), bytes(4 << 20)), ("512 B".into(), "4.0 MiB".into()));
    }
}
