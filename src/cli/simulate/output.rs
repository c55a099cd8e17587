//! Progress and files, for `simulate` and `plan`.

use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::Context;
use indicatif::{ProgressBar, ProgressStyle};
use tempfile::NamedTempFile;

use crate::cluster::simulator::study::{Outcome, Study};
use crate::cluster::trace::Trace;

/// With a progress bar, where standard error is a terminal.
pub fn conduct(study: &Study, trace: &Trace) -> anyhow::Result<Vec<Outcome>> {
    let bar =
        ProgressBar::no_length().with_style(ProgressStyle::with_template("simulating {bar:30} {pos}/{len}")?);
    let outcomes = study.conduct(trace, |done, all| {
        bar.set_length(all as u64);
        bar.set_position(done as u64);
    });
    bar.finish_and_clear();
    outcomes.context("cannot read the requests back from the temporary file")
}

/// An output file. It is begun before the work, so that a bad path costs no wait, and takes the old
/// one's place only when whole.
pub struct Draft {
    path: PathBuf,
    /// `None` for a pipe or a device, which is written in place.
    file: Option<NamedTempFile>,
}

impl Draft {
    pub fn begin(path: &Path, inputs: &[PathBuf]) -> anyhow::Result<Self> {
        // A link stays a link.
        let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let is_input = inputs.iter().any(|input| input.canonicalize().is_ok_and(|input| input == target));
        anyhow::ensure!(!is_input, "{} is an input: choose another file to write", path.display());
        let file = Self::beside(&target).with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self { path: target, file })
    }

    fn beside(target: &Path) -> io::Result<Option<NamedTempFile>> {
        let old = target.metadata().ok();
        match &old {
            Some(old) if old.is_dir() => return Err(io::ErrorKind::IsADirectory.into()),
            Some(old) if !old.is_file() => return Ok(None),
            _ => {}
        }
        let folder =
            target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let file = tempfile::Builder::new()
            .prefix(".enma")
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(folder)?;
        if let Some(old) = old {
            // Only root may give a file away, and for anyone else the new owner will do.
            let _ = fchown(file.as_file(), Some(old.uid()), Some(old.gid()));
            file.as_file().set_permissions(old.permissions())?;
        }
        Ok(Some(file))
    }

    pub fn finish(self, text: &str) -> anyhow::Result<()> {
        let written = match self.file {
            Some(mut file) => {
                file.write_all(text.as_bytes()).and_then(|()| file.persist(&self.path)?.sync_all())
            }
            None => fs::write(&self.path, text),
        };
        written.with_context(|| format!("cannot write {}", self.path.display()))
    }
}
