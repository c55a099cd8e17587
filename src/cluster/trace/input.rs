//! Opens whatever the user names, tells logs from captures and makes one trace of them all.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, bail, ensure};

use super::{Builder, Format, Options, Tally, Trace, Transaction, capture, log};
use crate::base::text::{counted, printable};
use crate::sensor::Settings;
use crate::sensor::capture::{Unpacked, foreign_format};

/// pcap in both byte orders and resolutions, its modified form, and pcapng.
const CAPTURE_MAGIC: [u32; 4] = [0xa1b2_c3d4, 0xa1b2_3c4d, 0xa1b2_cd34, 0x0a0d_0d0a];

type Input<'a> = Box<dyn BufRead + 'a>;

/// A file (`-` is standard input), and the site of the lines in it that name none.
#[derive(Clone, Debug, PartialEq)]
pub struct Source {
    pub path: PathBuf,
    host: String,
}

impl From<PathBuf> for Source {
    /// `HOST=FILE`, unless a file has that very name.
    fn from(path: PathBuf) -> Self {
        match path.to_str().and_then(|text| text.split_once('=')) {
            Some((host, file)) if !host.contains('/') && !path.exists() => {
                Self { path: file.into(), host: host.to_owned() }
            }
            _ => Self { path, host: String::new() },
        }
    }
}

impl Source {
    pub fn name(&self) -> String {
        if self.is_stdin() {
            "standard input".into()
        } else {
            printable(self.path.as_os_str().as_encoded_bytes(), 300)
        }
    }

    fn is_stdin(&self) -> bool {
        self.path == Path::new("-")
    }

    fn open(&self) -> anyhow::Result<Input<'static>> {
        ensure!(!self.path.is_dir(), "it is a folder: name the files in it");
        let raw: Box<dyn Read + Send> =
            if self.is_stdin() { Box::new(io::stdin()) } else { Box::new(File::open(&self.path)?) };
        decompress(raw)
    }
}

pub fn read(
    sources: &[Source],
    format: &Format,
    settings: Arc<Settings>,
    options: Options,
) -> anyhow::Result<Trace> {
    let mut builder = Builder::new(options)?;
    let mut captures = Vec::new();
    let mut copies = Vec::new();
    for (place, source) in sources.iter().enumerate() {
        if sources[..place].contains(source) {
            builder.tally.warnings.push(format!("{} is named twice and was read once.", source.name()));
            continue;
        }
        let mut read_one = || {
            let (magic, mut input) = peek::<4>(source.open()?)?;
            if ![u32::from_be_bytes(magic), u32::from_le_bytes(magic)]
                .iter()
                .any(|m| CAPTURE_MAGIC.contains(m))
            {
                return read_log(input, source, format, &mut builder);
            }
            if source.is_stdin() || !source.path.is_file() {
                // A pipe cannot be opened again from its start.
                let mut copy = tempfile::NamedTempFile::new()?;
                io::copy(&mut input, &mut copy)?;
                captures.push(copy.path().to_owned());
                copies.push(copy);
            } else {
                captures.push(source.path.clone());
            }
            Ok(())
        };
        read_one().with_context(|| format!("cannot read {}", source.name()))?;
    }
    if !captures.is_empty() {
        capture::read(&captures, settings, &mut builder)?;
    }
    let trace = builder.finish()?;
    ensure!(trace.length > 0, "{}", why_empty(&trace.tally, format));
    Ok(trace)
}

fn read_log(input: Input<'_>, source: &Source, format: &Format, builder: &mut Builder) -> anyhow::Result<()> {
    let (start, input) = peek::<128>(input)?;
    if let Some(advice) = foreign_format(&start) {
        bail!(advice);
    }
    let notes = log::read(decode(input)?, format, |transaction| {
        let host =
            if matches!(transaction.host, b"" | b"-") { source.host.as_bytes() } else { transaction.host };
        builder.push(&Transaction { host, ..transaction })
    })?;
    notes.add_to(&mut builder.tally, &source.name());
    Ok(())
}

/// Reads a log from memory and only counts: the way in for fuzzing.
pub fn scan_log(bytes: &[u8], format: Option<&str>) -> Option<Tally> {
    let format = format.map_or(Ok(Format::Detect), str::parse).ok()?;
    let mut tally = Tally::default();
    let count = |transaction: Transaction<'_>| {
        *(if transaction.is_cacheable() { &mut tally.cacheable } else { &mut tally.uncacheable }) += 1;
        Ok(())
    };
    let notes =
        log::read(decode(decompress(Box::new(Cursor::new(bytes.to_vec()))).ok()?).ok()?, &format, count)
            .ok()?;
    notes.add_to(&mut tally, "memory");
    Some(tally)
}

fn why_empty(tally: &Tally, format: &Format) -> String {
    let cause = if tally.uncacheable > 0 {
        format!(
            "none of the {} is cacheable (GET, status 200, size above 0); --all-requests takes them as load",
            counted(tally.uncacheable, "request")
        )
    } else if tally.rejected_lines > 0 && !matches!(format, Format::Detect) {
        "no line fits --log-format; correct it, or leave it out for the default log of a server or a balancer"
            .to_owned()
    } else if tally.rejected_lines > 0 {
        "no line could be read; if the log has a format of its own, give it with --log-format".to_owned()
    } else {
        "the input holds no HTTP requests; give an access log or a capture of cleartext HTTP".to_owned()
    };
    tally.rejections.iter().chain(&tally.warnings).fold(cause, |text, line| format!("{text}\n  {line}"))
}

/// The first bytes, padded with spaces, and the stream as it was.
fn peek<const N: usize>(mut input: Input<'_>) -> io::Result<([u8; N], Input<'_>)> {
    let mut head = Vec::new();
    input.by_ref().take(N as u64).read_to_end(&mut head)?;
    let magic = std::array::from_fn(|place| head.get(place).copied().unwrap_or(b' '));
    Ok((magic, Box::new(Cursor::new(head).chain(input))))
}

fn decompress(raw: Box<dyn Read + Send>) -> anyhow::Result<Input<'static>> {
    let (magic, input) = peek::<4>(Box::new(BufReader::with_capacity(1 << 16, Unpacked::new(raw))))?;
    let (name, tool) = match magic {
        [b'B', b'Z', b'h', b'1'..=b'9'] => ("bzip2", "bzcat"),
        [0xfd, b'7', b'z', b'X'] => ("xz", "xzcat"),
        [b'P', b'K', 3, 4] => ("zip", "unzip -p"),
        _ => return Ok(input),
    };
    bail!("it is compressed with {name}, and only gzip and zstd are read: pipe `{tool} FILE` in and name `-`")
}

/// UTF-16, as PowerShell writes it, becomes UTF-8. Anything else is taken byte for byte.
pub fn decode(input: Input<'_>) -> io::Result<Input<'_>> {
    let (magic, input) = peek::<4>(input)?;
    let unit = match magic {
        [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255] => u16::from_be_bytes,
        _ => return Ok(input),
    };
    Ok(Box::new(BufReader::new(Utf16 { input, unit, decoded: Cursor::default() })))
}

struct Utf16<'a> {
    input: Input<'a>,
    unit: fn([u8; 2]) -> u16,
    decoded: Cursor<String>,
}

impl Read for Utf16<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.decoded.fill_buf()?.is_empty() {
            let mut bytes = Vec::new();
            self.input.by_ref().take(1 << 16).read_to_end(&mut bytes)?;
            // Half by half, so that a surrogate pair reads the same wherever a block ends.
            let units = bytes.as_chunks().0.iter().map(|pair| char::from_u32((self.unit)(*pair).into()));
            self.decoded =
                Cursor::new(units.map(|unit| unit.unwrap_or(char::REPLACEMENT_CHARACTER)).collect());
        }
        self.decoded.read(buffer)
    }
}
