//! A balancer's file, which stays the operator's: enma changes the weights in it and nothing else.

use std::fs;
use std::io::Write;
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use tokio::task::spawn_blocking;

/// A file's text with the wanted weights in it.
#[derive(Debug, Default)]
pub struct Rewrite {
    pub text: String,
    /// Such as `192.0.2.10:80 to weight 35`.
    pub changes: Vec<String>,
    pub warnings: Vec<String>,
}

pub async fn read(path: &Path) -> anyhow::Result<String> {
    tokio::fs::read_to_string(path).await.with_context(|| {
        format!("cannot read {} (`enma balancer-config` prints what to put in it)", path.display())
    })
}

/// Swaps `old` for `new` by a rename, so that a reader sees one or the other, whole.
pub async fn replace(path: &Path, old: &str, new: &str) -> anyhow::Result<()> {
    let (target, old, new) = (PathBuf::from(path), old.to_owned(), new.to_owned());
    spawn_blocking(move || swap(&target, &old, &new)).await?.with_context(|| {
        format!("cannot replace {} (enma must be able to write to its folder)", path.display())
    })
}

fn swap(path: &Path, old: &str, new: &str) -> anyhow::Result<()> {
    // A link stays a link.
    let path = path.canonicalize()?;
    let metadata = fs::metadata(&path)?;
    // The leading dot keeps it out of `include folder/*`.
    let mut draft = tempfile::Builder::new().prefix(".enma").tempfile_in(path.parent().unwrap_or(&path))?;
    draft.write_all(new.as_bytes())?;
    // Only root may give a file away; anyone else keeps at least the group, where that is allowed.
    let _ = fchown(draft.as_file(), Some(metadata.uid()), Some(metadata.gid()))
        .or_else(|_| fchown(draft.as_file(), None, Some(metadata.gid())));
    draft.as_file().set_permissions(metadata.permissions())?;
    draft.as_file().sync_all()?;
    ensure!(fs::read_to_string(&path)? == old, "someone else has just changed it");
    draft.persist(&path)?;
    Ok(())
}
