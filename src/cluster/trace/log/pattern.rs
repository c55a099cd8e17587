//! A format string as it stands in Apache's `LogFormat` or nginx's `log_format`.

use std::str::FromStr;

use super::fields::{Field, Fields};

/// Variables that follow each other with nothing between, and together make the target.
const WHOLE_TARGETS: [(&str, &str); 4] = [
    ("%U%q", "%U"),
    ("$uri$is_args$args", "$uri"),
    ("$scheme://$host$request_uri", "$uri"),
    ("$scheme://$http_host$request_uri", "$uri"),
];

#[derive(Clone, Debug, Default)]
pub struct Pattern {
    prefix: String,
    slots: Vec<Slot>,
    time_layout: Option<String>,
}

/// A variable and the literal text after it.
#[derive(Clone, Debug, Default)]
struct Slot {
    /// `None` for one that a trace has no use for.
    field: Option<Field>,
    /// How many spaces its value holds, which therefore do not end it.
    spaces: usize,
    then: String,
}

impl FromStr for Pattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.replace("\\\"", "\"").replace("\\t", "\t");
        let text = WHOLE_TARGETS.iter().fold(text, |text, (parts, whole)| text.replace(parts, whole));
        let is_nginx = text.contains('$');
        let mut pattern = Self::default();
        let mut rest = text.trim();
        while let Some(first) = rest.chars().next() {
            rest = &rest[first.len_utf8()..];
            match first {
                '$' => rest = pattern.add_nginx(rest),
                '%' if !is_nginx && !rest.starts_with('%') => rest = pattern.add_apache(rest)?,
                _ => {
                    pattern.slots.last_mut().map_or(&mut pattern.prefix, |slot| &mut slot.then).push(first);
                    rest = rest.strip_prefix('%').filter(|_| first == '%').unwrap_or(rest);
                }
            }
        }
        pattern.check().map(|()| pattern)
    }
}

impl Pattern {
    fn add(&mut self, field: Option<Field>, spaces: usize) {
        // Two unused variables in a row are as good as one.
        if field.is_some()
            || !self.slots.last().is_some_and(|last| last.field.is_none() && last.then.is_empty())
        {
            self.slots.push(Slot { field, spaces, then: String::new() });
        }
    }

    fn add_nginx<'t>(&mut self, text: &'t str) -> &'t str {
        let (name, rest) =
            text.strip_prefix('{').and_then(|text| text.split_once('}')).unwrap_or_else(|| {
                text.split_at(
                    text.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(text.len()),
                )
            });
        let field = match name {
            "time_local" | "time_iso8601" | "msec" => Some(Field::Time),
            "remote_addr" | "realip_remote_addr" => Some(Field::Client),
            "remote_port" => Some(Field::ClientPort),
            "host" | "http_host" | "server_name" => Some(Field::Host),
            "request" => Some(Field::Request),
            "request_method" => Some(Field::Method),
            "request_uri" | "uri" => Some(Field::Target),
            "status" => Some(Field::Status),
            "body_bytes_sent" | "bytes_sent" => Some(Field::Bytes),
            _ => None,
        };
        self.add(field, usize::from(name == "time_local"));
        rest
    }

    fn add_apache<'t>(&mut self, text: &'t str) -> Result<&'t str, String> {
        let is_modifier = |c: char| c.is_ascii_digit() || "<>!,".contains(c);
        let text = text.trim_start_matches(is_modifier);
        let (argument, text) =
            text.strip_prefix('{').and_then(|text| text.split_once('}')).unwrap_or(("", text));
        let mut rest = text.trim_start_matches(is_modifier).chars();
        let mut spaces = 0;
        let field = match (rest.next().ok_or("the format ends in the middle of a % directive")?, argument) {
            ('t', "msec_frac" | "usec_frac") => None,
            ('t', _) => {
                let layout = argument.trim_start_matches("begin:").trim_start_matches("end:");
                spaces = if layout.is_empty() { 1 } else { layout.matches(' ').count() };
                if layout.contains('%') && !self.has(Field::Time) {
                    self.time_layout = Some(layout.to_owned());
                }
                Some(Field::Time)
            }
            ('h' | 'a', _) => Some(Field::Client),
            ('p', "remote") => Some(Field::ClientPort),
            ('v' | 'V', _) => Some(Field::Host),
            ('i', header) if header.eq_ignore_ascii_case("host") => Some(Field::Host),
            ('r', _) => Some(Field::Request),
            ('m', _) => Some(Field::Method),
            ('U', _) => Some(Field::Target),
            ('s', _) => Some(Field::Status),
            ('b' | 'B' | 'O', _) => Some(Field::Bytes),
            _ => None,
        };
        self.add(field, spaces);
        Ok(rest.as_str())
    }

    fn has(&self, field: Field) -> bool {
        self.slots.iter().any(|slot| slot.field == Some(field))
    }

    fn check(&self) -> Result<(), String> {
        for (is_there, what) in [
            (self.has(Field::Time), "the time (%t or $time_local)"),
            (self.has(Field::Request) || self.has(Field::Target), "the request (%r or $request)"),
            (self.has(Field::Status), "the status (%>s or $status)"),
            (self.has(Field::Bytes), "the size (%b or $body_bytes_sent)"),
        ] {
            if !is_there {
                return Err(format!("the format lacks {what}"));
            }
        }
        if self.slots.windows(2).any(|pair| pair[0].then.is_empty() && pair[1].field != Some(Field::Target)) {
            return Err("two variables have nothing between them, so they cannot be told apart".into());
        }
        Ok(())
    }

    pub fn time_layout(&self) -> Option<&str> {
        self.time_layout.as_deref()
    }

    /// What follows the last variable that a trace needs may be anything, or be cut off.
    pub fn split<'a>(&self, line: &'a [u8]) -> Result<Fields<'a>, String> {
        let expected = |literal: &str, rest: &[u8]| {
            format!("--log-format expects {literal:?} at or after column {}", line.len() - rest.len() + 1)
        };
        let mut rest =
            line.strip_prefix(self.prefix.as_bytes()).ok_or_else(|| expected(&self.prefix, line))?;
        let needed = self.slots.iter().rposition(|slot| slot.field.is_some()).map_or(0, |last| last + 1);
        let mut fields = Fields::default();
        for (place, slot) in self.slots[..needed].iter().enumerate() {
            let end = if slot.then.is_empty() && place + 1 < self.slots.len() {
                // As in `$host$request_uri`.
                memchr::memchr(b'/', rest)
            } else {
                slot.end_in(rest).or((place + 1 == needed).then_some(rest.len()))
            };
            let end = end.ok_or_else(|| expected(&slot.then, rest))?;
            if let Some(field) = slot.field {
                fields.set(field, &rest[..end]);
            }
            rest = rest.get(end + slot.then.len()..).unwrap_or_default();
        }
        Ok(fields)
    }
}

impl Slot {
    fn end_in(&self, text: &[u8]) -> Option<usize> {
        let literal = self.then.as_bytes();
        let first = *literal.first()?;
        let spaces = match self.field {
            _ if first != b' ' => 0,
            Some(Field::Request) => 2,
            _ => self.spaces,
        };
        let is_escaped =
            |at: usize| text[..at].iter().rev().take_while(|&&byte| byte == b'\\').count() % 2 == 1;
        memchr::memchr_iter(first, text)
            .skip(spaces)
            .find(|&at| text[at..].starts_with(literal) && !is_escaped(at))
    }
}
