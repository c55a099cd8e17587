//! Files that are replaced whole or not at all, and small files read with a limit.

use std::fs::{self, File, Permissions};
use std::io::{self, Read, Seek, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, CWD, Mode, OFlags};

use super::text::bytes;

/// The leading dot keeps a file out of a balancer's `include folder/*`.
const TEMPORARY_PREFIX: &str = ".enma";
/// Before the umask.
const NEW_MODE: u32 = 0o666;
/// The kernel's limit.
const MOST_LINKS: usize = 40;

/// A file's next contents. They have no name until [`commit`](Self::commit), so an error, a signal or a
/// power cut leaves the old file and nothing beside it.
pub struct AtomicFile {
    path: PathBuf,
    file: File,
}

impl AtomicFile {
    /// A symbolic link stays one: the file that it leads to is replaced.
    pub fn create(path: &Path) -> io::Result<Self> {
        let path = follow_links(path)?;
        if path.is_dir() {
            return Err(io::ErrorKind::IsADirectory.into());
        }
        let folder = folder_of(&path);
        let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
        let file = match rustix::fs::open(folder, flags, Mode::from_raw_mode(NEW_MODE)) {
            Ok(file) => file.into(),
            // NFS and FAT, among others, lack O_TMPFILE.
            Err(rustix::io::Errno::OPNOTSUPP | rustix::io::Errno::ISDIR) => tempfile::tempfile_in(folder)?,
            Err(error) => return Err(error.into()),
        };
        Ok(Self { path, file })
    }

    pub fn commit(self) -> io::Result<()> {
        self.commit_if(|| Ok(()))
    }

    /// `check` has the last word, after the slow part and just before the rename.
    pub fn commit_if(mut self, check: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        let folder = folder_of(&self.path);
        settle(&self.file, &self.path)?;
        // A link cannot replace a file, and Envoy notices only a rename, hence a name for an instant.
        let source = format!("/proc/self/fd/{}", self.file.as_raw_fd());
        let link = |name: &Path| Ok(rustix::fs::linkat(CWD, &source, CWD, name, AtFlags::SYMLINK_FOLLOW)?);
        let mut names = tempfile::Builder::new();
        names.prefix(TEMPORARY_PREFIX);
        let named = match names.make_in(folder, link) {
            Ok(linked) => linked.into_temp_path(),
            Err(_) => {
                let mut copy = names.permissions(Permissions::from_mode(NEW_MODE)).tempfile_in(folder)?;
                self.file.rewind()?;
                io::copy(&mut self.file, copy.as_file_mut())?;
                settle(copy.as_file(), &self.path)?;
                copy.into_temp_path()
            }
        };
        check()?;
        named.persist(&self.path)?;
        // The file is in place by now, and not every folder can be opened or synced.
        let _ = File::open(folder).and_then(|folder| folder.sync_all());
        Ok(())
    }
}

impl Write for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Creates or replaces a file through an [`AtomicFile`].
pub fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
    let mut file = AtomicFile::create(path)?;
    file.write_all(contents)?;
    file.commit()
}

/// Fails on a file of over `limit` bytes, so that a wrong name, such as a capture's, cannot fill the memory.
pub fn read_at_most(path: &Path, limit: u64) -> io::Result<Vec<u8>> {
    let mut contents = Vec::new();
    File::open(path)?.take(limit + 1).read_to_end(&mut contents)?;
    if contents.len() as u64 > limit {
        let why = format!("it is larger than {}: is it the right file?", bytes(limit));
        return Err(io::Error::new(io::ErrorKind::FileTooLarge, why));
    }
    Ok(contents)
}

/// Where a file that is opened by this name is, or would be made.
pub fn follow_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = path.to_owned();
    for _ in 0..MOST_LINKS {
        match fs::read_link(&path) {
            Ok(target) => path = folder_of(&path).join(target),
            Err(_) => {
                let name = path.file_name().ok_or(io::ErrorKind::IsADirectory)?;
                return Ok(folder_of(&path).canonicalize()?.join(name));
            }
        }
    }
    Err(rustix::io::Errno::LOOP.into())
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Gives `file` the owner and mode of the one that it is to replace, and puts it on the disk.
fn settle(file: &File, replaced: &Path) -> io::Result<()> {
    if let Ok(old) = replaced.metadata() {
        let new = file.metadata()?;
        if (new.uid(), new.gid()) != (old.uid(), old.gid()) {
            // Only root may give a file away; anyone else keeps at least the group, where that is allowed.
            let _ = fchown(file, Some(old.uid()), Some(old.gid()))
                .or_else(|_| fchown(file, None, Some(old.gid())));
        }
        if new.permissions() != old.permissions() {
            file.set_permissions(old.permissions())?;
        }
    }
    file.sync_all()
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    fn files_in(folder: &Path) -> usize {
        folder.read_dir().unwrap().count()
    }

    #[test]
    fn nothing_shows_before_the_commit() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("a");
        replace(&path, b"old").unwrap();
        let mut file = AtomicFile::create(&path).unwrap();
        file.write_all(b"new").unwrap();
        assert_eq!(files_in(folder.path()), 1);
        assert!(file.commit_if(|| Err(io::Error::other("no"))).is_err());
        assert_eq!((fs::read(&path).unwrap(), files_in(folder.path())), (b"old".into(), 1));
    }

    #[test]
    fn a_link_and_a_mode_are_kept() {
        let folder = tempfile::tempdir().unwrap();
        let (link, target) = (folder.path().join("link"), folder.path().join("target"));
        symlink("target", &link).unwrap();
        replace(&link, b"old").unwrap();
        fs::set_permissions(&target, Permissions::from_mode(0o640)).unwrap();
        replace(&link, b"new").unwrap();
        assert!(link.is_symlink());
        assert_eq!(fs::read(&target).unwrap(), b"new");
        assert_eq!(target.metadata().unwrap().mode() & 0o777, 0o640);
    }

    #[test]
    fn contents_that_cannot_be_linked_are_copied() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("a");
        let mut file = AtomicFile { path: path.clone(), file: tempfile::tempfile_in(&folder).unwrap() };
        file.write_all(b"new").unwrap();
        file.commit().unwrap();
        assert_eq!((fs::read(&path).unwrap(), files_in(folder.path())), (b"new".into(), 1));
    }

    #[test]
    fn an_endless_file_is_refused() {
        let error = read_at_most(Path::new("/dev/zero"), 4096).unwrap_err();
        assert!(error.to_string().contains("larger than 4.0 KiB"));
    }
}
