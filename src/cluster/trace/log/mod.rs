//! Access logs, a line at a time. Each format finds the fields, and `fields` makes sense of them.

mod balancers;
mod clock;
mod common;
mod envelope;
mod fields;
mod json;
mod pasted;
mod pattern;
mod variables;
mod w3c;

use std::io::{BufRead, Read};
use std::str::FromStr;

use super::{Tally, Transaction};
use clock::Clock;
use envelope::{Piece, Runtime};
use fields::Fields;

/// Servers refuse request lines and headers far shorter than this.
const LONGEST_LINE: u64 = 1 << 18;
const REJECTIONS_EXPLAINED: usize = 5;
const KNOWN_NAMES: [&str; 13] = [
    "auto",
    "common",
    "combined",
    "vhost_combined",
    "json",
    "haproxy",
    "${HAPROXY_HTTP_LOG_FMT}",
    "${HAPROXY_HTTPS_LOG_FMT}",
    "envoy",
    "alb",
    "w3c",
    "iis",
    "cloudfront",
];

#[derive(Clone, Debug, Default)]
pub enum Format {
    /// Any of the formats that are known, line by line.
    #[default]
    Detect,
    Json(json::Keys),
    Pattern(pattern::Pattern),
}

impl FromStr for Format {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Some(keys) = text.strip_prefix("json:") {
            return keys.parse().map(Self::Json);
        }
        let text = pasted::format_in(text);
        match text.as_str() {
            "" => Err("the format is empty: paste its line from the server's configuration".into()),
            name if KNOWN_NAMES.contains(&name) => Ok(Self::Detect),
            pattern => pattern.parse().map(Self::Pattern),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Recognised {
    Common,
    Json,
    Haproxy,
    Envoy,
    Aws,
    W3c,
    Given,
}

impl Recognised {
    fn name(self, runtime: Option<Runtime>) -> String {
        let format = match self {
            Self::Common => "a Common or Combined log",
            Self::Json => "JSON lines",
            Self::Haproxy => "HAProxy's HTTP log",
            Self::Envoy => "Envoy's access log",
            Self::Aws => "an AWS load balancer's log",
            Self::W3c => "a W3C log",
            Self::Given => "the format of --log-format",
        };
        match runtime {
            None => format.into(),
            Some(Runtime::Docker) => format!("{format} in Docker's JSON"),
            Some(Runtime::Kubernetes) => format!("{format} from Kubernetes"),
        }
    }
}

/// What one log was, and what was wrong with it.
#[derive(Default)]
pub struct Notes {
    formats: Vec<(Recognised, Option<Runtime>)>,
    lacks_sizes: bool,
    rejected: u64,
    first: Vec<(u64, String)>,
    damage: Option<(u64, std::io::Error)>,
}

impl Notes {
    fn reject(&mut self, line: u64, why: String) {
        self.rejected += 1;
        if self.first.len() < REJECTIONS_EXPLAINED {
            self.first.push((line, why));
        }
    }

    pub fn add_to(self, tally: &mut Tally, name: &str) {
        self.formats.iter().for_each(|&(format, runtime)| tally.note_format(format.name(runtime)));
        tally.warnings.extend(self.lacks_sizes.then(|| format!("{name} {}", w3c::LACKS_SIZES)));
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
) -> anyhow::Result<Notes> {
    let mut notes = Notes::default();
    let mut parser = Parser {
        format,
        clock: Clock::default(),
        usual_keys: json::Keys::default(),
        values: Default::default(),
        columns: None,
    };
    let mut line = Vec::new();
    // For a container's standard output and error, the pieces of a line so far.
    let mut pieces = [Vec::new(), Vec::new()];
    for number in 1.. {
        line.clear();
        match input.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line) {
            Ok(0) => break,
            Ok(length) if length as u64 == LONGEST_LINE && !line.ends_with(b"\n") => {
                notes.reject(number, "the line is longer than 256 KiB".into());
                notes.damage = input.skip_until(b'\n').err().map(|error| (number, error));
            }
            Ok(_) => {
                let (mut text, mut runtime, mut is_stderr) = (cleaned(&line), None, false);
                let whole;
                if let Some(piece) = Piece::of(text) {
                    let so_far = &mut pieces[usize::from(piece.is_stderr)];
                    so_far.extend_from_slice(&piece.text);
                    so_far.truncate(LONGEST_LINE as usize);
                    if !piece.is_last {
                        continue;
                    }
                    whole = std::mem::take(so_far);
                    (text, runtime, is_stderr) = (cleaned(&whole), Some(piece.runtime), piece.is_stderr);
                }
                match parser.parse(text.trim_ascii_end()) {
                    Ok(Some((format, transaction))) => {
                        if !notes.formats.contains(&(format, runtime)) {
                            notes.formats.push((format, runtime));
                        }
                        take(transaction)?;
                    }
                    Err(why) if !is_stderr => notes.reject(number, why),
                    // A container's error log shares the file, and is no fault of the access log.
                    Ok(None) | Err(_) => {}
                }
                notes.lacks_sizes |= parser.columns.as_ref().is_some_and(|columns| !columns.has_sizes());
            }
            Err(error) => notes.damage = Some((number, error)),
        }
        if notes.damage.is_some() {
            break;
        }
    }
    Ok(notes)
}

/// Rotation by copy and truncate leaves a run of zeros, and joined files a mark in the middle. A space at
/// the end stays, since the line may be a piece of a longer one.
fn cleaned(line: &[u8]) -> &[u8] {
    let line = &line[line.iter().take_while(|&&byte| byte == 0).count()..];
    let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line).trim_ascii_start();
    &line[..line.iter().rposition(|byte| !b"\r\n".contains(byte)).map_or(0, |last| last + 1)]
}

struct Parser<'f> {
    format: &'f Format,
    clock: Clock,
    usual_keys: json::Keys,
    values: json::Values,
    /// Since the last `#Fields`.
    columns: Option<w3c::Columns>,
}

impl Parser<'_> {
    /// `None` for an empty line or a comment.
    fn parse<'a>(&'a mut self, line: &'a [u8]) -> Result<Option<(Recognised, Transaction<'a>)>, String> {
        if memchr::memchr(b'\r', line).is_some() {
            return Err("lines end in a bare carriage return: convert the file with `tr '\\r' '\\n'`".into());
        }
        let inner = envelope::without_prefix(line);
        if let Some(names) = inner.strip_prefix(b"#Fields:") {
            self.columns = Some(w3c::Columns::new(names));
        }
        if matches!(inner, [] | [b'#', ..] | [0x1a]) {
            return Ok(None);
        }
        let (format, fields) = match (self.format, &mut self.columns) {
            (Format::Pattern(pattern), _) => {
                // What looks like a prefix may be the format's own start.
                let mut read = |line| pattern.split(line)?.interpret(&mut self.clock, pattern.time_layout());
                let transaction =
                    read(inner).or_else(|why| if inner == line { Err(why) } else { read(line) })?;
                return Ok(Some((Recognised::Given, transaction)));
            }
            (Format::Json(keys), _) => (Recognised::Json, keys.split(inner, &mut self.values)?),
            (Format::Detect, _) if inner[0] == b'{' => {
                (Recognised::Json, self.usual_keys.split(inner, &mut self.values)?)
            }
            (Format::Detect, Some(columns)) => match columns.split(inner) {
                Ok(fields) => (Recognised::W3c, fields),
                // Logs of several kinds may have been joined.
                Err(why) => detect(line, inner).map_err(|_| why)?,
            },
            (Format::Detect, None) => detect(line, inner)?,
        };
        Ok(Some((format, fields.interpret(&mut self.clock, None)?)))
    }
}

/// `inner` is `line` without its prefix, which in a Classic Load Balancer's log is the time itself.
fn detect<'a>(line: &'a [u8], inner: &'a [u8]) -> Result<(Recognised, Fields<'a>), String> {
    if let Some(fields) = balancers::envoy(inner) {
        return Ok((Recognised::Envoy, fields));
    }
    common::split(inner).map(|fields| (Recognised::Common, fields)).or_else(|why| {
        let aws = || balancers::aws(inner).or_else(|| balancers::aws(line)).map(|it| (Recognised::Aws, it));
        balancers::haproxy(inner).map(|fields| (Recognised::Haproxy, fields)).or_else(aws).ok_or(why)
    })
}

#[cfg(test)]
mod tests;
