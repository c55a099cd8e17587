//! A format string as it stands in the configuration of nginx, Apache, HAProxy or Envoy.

use std::str::FromStr;

use super::fields::{Field, Fields};
use super::variables::{Dialect, Meaning, Variable};

#[derive(Clone, Debug, Default)]
pub struct Pattern {
    prefix: String,
    slots: Vec<Slot>,
    time_layout: Option<String>,
}

/// A variable and the literal text after it.
#[derive(Clone, Debug, Default)]
struct Slot {
    meaning: Meaning,
    /// How many spaces its value holds, which therefore do not end it.
    spaces: usize,
    then: String,
}

impl FromStr for Pattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.replace("\\\"", "\"").replace("\\t", "\t");
        let dialect = Dialect::of(&text);
        let text = dialect.shorthands().iter().fold(text, |text, (parts, whole)| text.replace(parts, whole));
        let mut pattern = Self::default();
        let mut rest = text.trim().trim_end_matches("\\n");
        while let Some(first) = rest.chars().next() {
            rest = &rest[first.len_utf8()..];
            if first != dialect.sigil() {
                pattern.add_literal(first);
            } else if let Some(after) = rest.strip_prefix('%').filter(|_| first == '%') {
                pattern.add_literal('%');
                rest = after;
            } else {
                let (variable, after) = dialect.variable(rest)?;
                pattern.add(&variable);
                rest = after;
            }
        }
        pattern.check().map(|()| pattern)
    }
}

impl Pattern {
    fn add_literal(&mut self, character: char) {
        self.slots.last_mut().map_or(&mut self.prefix, |slot| &mut slot.then).push(character);
    }

    fn add(&mut self, &Variable { meaning, spaces, is_quoted, time_layout }: &Variable<'_>) {
        if meaning == Meaning::Field(Field::Time) && !self.has(Field::Time) {
            self.time_layout = time_layout.map(str::to_owned);
        }
        if is_quoted {
            self.add_literal('"');
        }
        match self.slots.last_mut().filter(|last| last.then.is_empty()) {
            // Two variables in a row that a trace can do without are as good as one.
            Some(last) if !last.is_needed() && !matches!(meaning, Meaning::Field(_)) => {
                last.meaning = Meaning::Unused;
            }
            _ => self.slots.push(Slot { meaning, spaces, then: String::new() }),
        }
        if is_quoted {
            self.add_literal('"');
        }
    }

    fn has(&self, field: Field) -> bool {
        self.slots.iter().any(|slot| slot.meaning == Meaning::Field(field))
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
        if self
            .slots
            .windows(2)
            .any(|pair| pair[0].then.is_empty() && pair[1].meaning != Meaning::Field(Field::Target))
        {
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
        let up_to =
            |is_last: fn(&Slot) -> bool| self.slots.iter().rposition(is_last).map_or(0, |last| last + 1);
        let (needed, used) = (up_to(Slot::is_needed), up_to(|slot| slot.meaning != Meaning::Unused));
        let mut fields = Fields::default();
        for (place, slot) in self.slots[..used].iter().enumerate() {
            let end = if slot.then.is_empty() && place + 1 < self.slots.len() {
                // As in `$host$request_uri`.
                memchr::memchr(b'/', rest)
            } else {
                slot.end_in(rest).or((place + 1 >= needed).then_some(rest.len()))
            };
            let end = end.ok_or_else(|| expected(&slot.then, rest))?;
            match slot.meaning {
                Meaning::Field(field) => fields.set(field, &rest[..end]),
                Meaning::Timer(timer) => {
                    timer.check_unit(&rest[..end])?;
                    fields.time(timer, &rest[..end]);
                }
                Meaning::Unused => {}
            }
            rest = rest.get(end + slot.then.len()..).unwrap_or_default();
        }
        Ok(fields)
    }
}

impl Slot {
    fn is_needed(&self) -> bool {
        matches!(self.meaning, Meaning::Field(_))
    }

    fn end_in(&self, text: &[u8]) -> Option<usize> {
        let literal = self.then.as_bytes();
        let first = *literal.first()?;
        let spaces = match self.meaning {
            _ if first != b' ' => 0,
            Meaning::Field(Field::Request) => 2,
            _ => self.spaces,
        };
        let is_escaped =
            |at: usize| text[..at].iter().rev().take_while(|&&byte| byte == b'\\').count() % 2 == 1;
        // After a retry nginx lists each upstream's value, as in `0.004, 0.020`.
        let is_in_list = |at: usize| literal == b" " && text[..at].ends_with(b",");
        memchr::memchr_iter(first, text)
            .skip(spaces)
            .find(|&at| text[at..].starts_with(literal) && !is_escaped(at) && !is_in_list(at))
    }
}
