//! A balancer's file, which stays the operator's: enma changes the weights in it and nothing else.

use std::fs;
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use caps::{CapSet, Capability};
use rustix::process::{getegid, getgroups};
use tokio::task::spawn_blocking;

use crate::agent::bus::Standing;
use crate::base::endpoint::Endpoint;
use crate::base::file::AtomicFile;

/// A file's text with the wanted weights in it.
#[derive(Debug, Default)]
pub struct Rewrite {
    pub text: String,
    /// Such as `192.0.2.10:80 to weight 35`.
    pub changes: Vec<String>,
    pub warnings: Vec<String>,
    pub servers: Vec<(Endpoint, Standing)>,
}

pub async fn read(path: &Path) -> anyhow::Result<String> {
    tokio::fs::read_to_string(path).await.with_context(|| {
        format!("cannot read {} (`enma balancer-config` prints what to put in it)", path.display())
    })
}

/// A rewritten file is a new one, and only root or a member can give it the old one's group. It is an
/// error where the balancer might then be unable to read it, and a warning where less is lost.
pub async fn check_group(path: &Path) -> anyhow::Result<Option<String>> {
    let path = tokio::fs::canonicalize(path).await?;
    let file = tokio::fs::metadata(&path).await?;
    let folder = tokio::fs::metadata(path.parent().unwrap_or(&path)).await?;
    let is_inherited = folder.mode() & libc::S_ISGID != 0 && folder.gid() == file.gid();
    let is_member = getgroups()?.into_iter().chain([getegid()]).any(|group| group.as_raw() == file.gid());
    let may_give_away = caps::has_cap(None, CapSet::Effective, Capability::CAP_CHOWN).unwrap_or(false);
    if is_inherited || is_member || may_give_away { Ok(None) } else { lost_group(file.gid(), file.mode()) }
}

fn lost_group(group: u32, mode: u32) -> anyhow::Result<Option<String>> {
    let loss = format!(
        "would lose its group ({group}) when it is rewritten: add enma's user to that group, or give the folder that group and `chmod g+s`"
    );
    let rights_of_the_group_alone = (mode >> 3) & !mode;
    if rights_of_the_group_alone & libc::S_IROTH != 0 {
        bail!("the file is not steered, since it {loss}");
    }
    Ok((rights_of_the_group_alone & libc::S_IWOTH != 0).then(|| format!("The file {loss}.")))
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_group_matters_as_far_as_it_has_rights_of_its_own() {
        assert!(
            lost_group(33, 0o640)
                .unwrap_err()
                .to_string()
                .contains("not steered, since it would lose its group (33)")
        );
        assert!(lost_group(33, 0o664).unwrap().is_some());
        assert!(lost_group(33, 0o644).unwrap().is_none());
    }
}
