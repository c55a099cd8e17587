//! A file that `analyze` writes: it appears whole or not at all, and never replaces a capture.

use std::fs::{File, Permissions};
use std::io::{self, BufWriter, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use tempfile::TempPath;

/// The first bytes of pcap (in each byte order and resolution), pcapng, gzip and zstd.
const CAPTURE_MARKS: [&[u8]; 7] = [
    b"\xd4\xc3\xb2\xa1",
    b"\xa1\xb2\xc3\xd4",
    b"\x4d\x3c\xb2\xa1",
    b"\xa1\xb2\x3c\x4d",
    b"\x0a\x0d\x0d\x0a",
    b"\x1f\x8b",
    b"\x28\xb5\x2f\xfd",
];

pub struct Output {
    path: PathBuf,
    writer: BufWriter<Box<dyn Write>>,
    /// Where it is being written, unless that is a stream or a device.
    draft: Option<TempPath>,
}

impl Output {
    /// `-` is standard output. `flag` names the option in errors.
    pub fn create(path: &Path, flag: &str) -> anyhow::Result<Self> {
        ensure!(
            !is_capture(path),
            "{flag} would overwrite the capture {}: give it the name of a file to write",
            path.display()
        );
        let (writer, draft) = open(path).with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self { path: path.to_owned(), writer: BufWriter::new(writer), draft })
    }

    pub fn finish(mut self) -> anyhow::Result<()> {
        let persist =
            |()| self.draft.map_or(Ok(()), |draft| draft.persist(&self.path).map_err(|failed| failed.error));
        self.writer.flush().and_then(persist).with_context(|| format!("cannot write {}", self.path.display()))
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let name = |error: io::Error| {
            io::Error::new(error.kind(), format!("cannot write {}: {error}", self.path.display()))
        };
        self.writer.write(bytes).map_err(name)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

fn open(path: &Path) -> io::Result<(Box<dyn Write>, Option<TempPath>)> {
    if path == Path::new("-") {
        return Ok((Box::new(io::stdout()), None));
    }
    if path.symlink_metadata().is_ok_and(|found| !found.is_file()) {
        return Ok((Box::new(File::create(path)?), None));
    }
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // Asked first, since the error of a temporary file would name that file.
    folder.metadata()?;
    let draft = tempfile::Builder::new()
        .prefix(".enma")
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(folder)?;
    let (file, draft) = draft.into_parts();
    Ok((Box::new(file), Some(draft)))
}

fn is_capture(path: &Path) -> bool {
    let mut start = [0; 4];
    path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && CAPTURE_MARKS.iter().any(|mark| start.starts_with(mark))
}
