//! Access logs, a line at a time. Each format finds the fields, and `fields` makes sense of them.

mod clock;
mod common;
mod fields;
mod json;
mod pattern;

use std::io::{BufRead, Read};
use std::str::FromStr;

use super::{Tally, Transaction};
use clock::Clock;

/// Servers refuse request lines and headers far shorter than this.
const LONGEST_LINE: u64 = 1 << 18;
const REJECTIONS_EXPLAINED: usize = 5;

#[derive(Clone, Debug, Default)]
pub enum Format {
    /// Common, Combined, either with a virtual host, or JSON: line by line.
    #[default]
    Detect,
    Json(json::Keys),
    Pattern(pattern::Pattern),
}

impl FromStr for Format {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once(':') {
            Some(("json", keys)) => keys.parse().map(Self::Json),
            _ if matches!(text, "auto" | "common" | "combined" | "vhost_combined" | "json") => {
                Ok(Self::Detect)
            }
            _ => text.parse().map(Self::Pattern),
        }
    }
}

/// What was wrong with one log.
#[derive(Default)]
pub struct Problems {
    rejected: u64,
    first: Vec<(u64, String)>,
    damage: Option<(u64, std::io::Error)>,
}

impl Problems {
    fn reject(&mut self, line: u64, why: String) {
        self.rejected += 1;
        if self.first.len() < REJECTIONS_EXPLAINED {
            self.first.push((line, why));
        }
    }

    pub fn add_to(self, tally: &mut Tally, name: &str) {
        tally.rejected_lines += self.rejected;
        tally.rejections.extend(self.first.iter().map(|(line, why)| format!("{name}, line {line}: {why}")));
        tally.rejections.truncate(REJECTIONS_EXPLAINED);
        tally.warnings.extend(self.damage.map(|(line, error)| {
            format!("{name} is damaged or cut short at line {line} ({error}); what came before it is used.")
        }));
    }
}

pub fn read(
    mut input: impl BufRead,
    format: &Format,
    mut take: impl FnMut(Transaction<'_>) -> anyhow::Result<()>,
) -> anyhow::Result<Problems> {
    let mut problems = Problems::default();
    let mut parser = Parser {
        format,
        clock: Clock::default(),
        usual_keys: json::Keys::default(),
        values: Default::default(),
    };
    let mut line = Vec::new();
    for number in 1.. {
        line.clear();
        match input.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line) {
            Ok(0) => break,
            Ok(length) if length as u64 == LONGEST_LINE && !line.ends_with(b"\n") => {
                problems.reject(number, "the line is longer than 256 KiB".into());
                problems.damage = input.skip_until(b'\n').err().map(|error| (number, error));
            }
            Ok(_) => match parser.parse(&line) {
                Ok(Some(transaction)) => take(transaction)?,
                Ok(None) => {}
                Err(why) => problems.reject(number, why),
            },
            Err(error) => problems.damage = Some((number, error)),
        }
        if problems.damage.is_some() {
            break;
        }
    }
    Ok(problems)
}

struct Parser<'f> {
    format: &'f Format,
    clock: Clock,
    usual_keys: json::Keys,
    values: json::Values,
}

impl Parser<'_> {
    /// `None` for an empty line or a comment.
    fn parse<'a>(&'a mut self, line: &'a [u8]) -> Result<Option<Transaction<'a>>, String> {
        // Rotation by copy and truncate leaves a run of zeros, and joined files a mark in the middle.
        let line = &line[line.iter().take_while(|&&byte| byte == 0).count()..];
        let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line).trim_ascii();
        if matches!(line, [] | [b'#', ..] | [0x1a]) {
            return Ok(None);
        }
        if memchr::memchr(b'\r', line).is_some() {
            return Err("lines end in a bare carriage return: convert the file with `tr '\\r' '\\n'`".into());
        }
        let (fields, layout) = match self.format {
            Format::Detect if line[0] == b'{' => (self.usual_keys.split(line, &mut self.values)?, None),
            Format::Detect => (common::split(line)?, None),
            Format::Json(keys) => (keys.split(line, &mut self.values)?, None),
            Format::Pattern(pattern) => (pattern.split(line)?, pattern.time_layout()),
        };
        fields.interpret(&mut self.clock, layout).map(Some)
    }
}

#[cfg(test)]
mod tests;
