//! The files that a command is told to write. None replaces an input, a log or a capture.

mod precious;

use std::fs::{File, Metadata};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};

use super::file::{AtomicFile, follow_links};

/// Opens one command's outputs. They are opened before the work, so that a bad name costs no wait.
#[derive(Default)]
pub struct Outputs {
    inputs: Vec<Metadata>,
    taken: Vec<PathBuf>,
}

impl Outputs {
    /// Keeps the outputs that are opened from now on off these files. `-` is standard input.
    pub fn protect(&mut self, inputs: impl IntoIterator<Item = impl AsRef<Path>>) {
        let find = |path: &Path| if is_standard(path) { Path::new("/dev/stdin") } else { path }.metadata();
        self.inputs.extend(inputs.into_iter().filter_map(|path| find(path.as_ref()).ok()));
    }

    /// Marks a place as written to by something else.
    pub fn reserve(&mut self, path: &Path) -> anyhow::Result<()> {
        let place = if is_standard(path) { None } else { follow_links(path).ok() };
        let place = place.unwrap_or_else(|| path.to_owned());
        ensure!(
            !self.taken.contains(&place),
            "two outputs would go to the same place, {}: give each its own file",
            path.display()
        );
        self.taken.push(place);
        Ok(())
    }

    /// `-` is standard output. `flag` names the option in errors.
    pub fn create(&mut self, flag: &str, path: &Path) -> anyhow::Result<Output> {
        self.create_log_like(flag, path, |_| false)
    }

    /// For an output that looks like a log itself: `is_own` knows an earlier one by its first line.
    pub fn create_log_like(
        &mut self,
        flag: &str,
        path: &Path,
        is_own: fn(&str) -> bool,
    ) -> anyhow::Result<Output> {
        self.reserve(path)?;
        let name = path.display();
        let old = path.metadata().ok().filter(|_| !is_standard(path));
        if let Some(old) = old.as_ref().filter(|old| old.is_file()) {
            let is_input = self.inputs.iter().any(|it| (it.dev(), it.ino()) == (old.dev(), old.ino()));
            let kind = precious::kind(path, is_own)
                .with_context(|| format!("{flag} would overwrite {name}, which cannot be read"))?;
            ensure!(!is_input, "{name} is an input: give {flag} the name of a file to write");
            if let Some(kind) = kind {
                bail!("{flag} would overwrite the {kind} {name}: give it the name of a file to write");
            }
        }
        let is_descriptor = ["/dev/stdout", "/dev/stderr", "/dev/fd"].iter().any(|it| path.starts_with(it));
        let target = if is_standard(path) {
            Ok(Target::Stream(Box::new(io::stdout())))
        } else if is_descriptor || old.is_some_and(|old| !old.is_file()) {
            File::create(path).map(|file| Target::Stream(Box::new(file)))
        } else {
            AtomicFile::create(path).map(Target::File)
        };
        let target = target.with_context(|| format!("cannot write {name}"))?;
        Ok(Output { path: path.to_owned(), writer: BufWriter::new(target) })
    }
}

pub fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

/// Takes the old file's place when it is finished, and not before.
pub struct Output {
    path: PathBuf,
    writer: BufWriter<Target>,
}

enum Target {
    File(AtomicFile),
    /// A pipe or a device.
    Stream(Box<dyn Write>),
}

impl Output {
    pub fn finish(self) -> anyhow::Result<()> {
        let finished =
            self.writer.into_inner().map_err(io::IntoInnerError::into_error).and_then(
                |target| match target {
                    Target::File(file) => file.commit(),
                    Target::Stream(mut stream) => stream.flush(),
                },
            );
        finished.with_context(|| format!("cannot write {}", self.path.display()))
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes).map_err(|error| naming(&self.path, &error))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush().map_err(|error| naming(&self.path, &error))
    }
}

/// Keeps the kind, so that a closed pipe is still known as one.
fn naming(path: &Path, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot write {}: {error}", path.display()))
}

impl Write for Target {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::File(file) => file.write(bytes),
            Self::Stream(stream) => stream.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        match self {
            Self::File(file) => file.flush(),
            Self::Stream(stream) => stream.flush(),
        }
    }
}
