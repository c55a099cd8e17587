//! A balancer's file, which stays the operator's: enma changes the weights in it and nothing else.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use tokio::task::spawn_blocking;

use crate::base::file::AtomicFile;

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

fn swap(path: &Path, old: &str, new: &str) -> io::Result<()> {
    let mut file = AtomicFile::create(path)?;
    file.write_all(new.as_bytes())?;
    file.commit_if(|| match fs::read_to_string(path)? == old {
        true => Ok(()),
        false => Err(io::Error::other("someone else has just changed it")),
    })
}
