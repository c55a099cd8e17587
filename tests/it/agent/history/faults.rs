//! A file that cannot be used is reported and left alone, and history goes on in memory.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs;
use std::path::Path;
use std::process::Command;

use enma::agent::history::FILE_NAME;
use rusqlite::Connection;
use tempfile::{TempDir, tempdir};

use super::rig::{REQUEST_RATE, Rig, busy, incident};

fn folder_with_history() -> TempDir {
    let folder = tempdir().unwrap();
    Rig::in_folder(folder.path()).run(600, |_| vec![busy(0, 30, 1)]);
    folder
}

fn contents(folder: &Path) -> BTreeMap<OsString, Vec<u8>> {
    let files = fs::read_dir(folder).unwrap().map(Result::unwrap);
    files.map(|file| (file.file_name(), fs::read(file.path()).unwrap())).collect()
}

/// Runs on a spoilt file, and checks that it is reported, kept as it is, and replaced once moved away.
#[track_caller]
fn check_refusal(folder: &Path, complaint: &str) {
    let file = folder.join(FILE_NAME);
    let before = fs::read(&file).unwrap();
    let mut rig = Rig::in_folder(folder);
    rig.now = 1000;
    rig.run(3, |_| vec![busy(0, 7, 1)]);
    rig.history.drop_old().unwrap();
    rig.history.return_to_file();

    let error = rig.history.status().error.unwrap();
    assert!(error.contains(complaint) && error.contains(file.to_str().unwrap()), "{error}");
    assert_eq!(rig.line(REQUEST_RATE, 1000, 1003, 3).1, [Some(7.0); 3]);
    assert!(fs::read(&file).unwrap() == before, "the file was changed");

    fs::rename(&file, folder.join("kept")).unwrap();
    rig.history.return_to_file();
    assert_eq!(rig.history.status().error, None);
    drop(rig);
    assert_eq!(Rig::in_folder(folder).line(REQUEST_RATE, 1000, 1003, 3).1, [Some(7.0); 3]);
}

#[test]
fn a_newer_version_is_refused_untouched() {
    let folder = folder_with_history();
    Connection::open(folder.path().join(FILE_NAME)).unwrap().pragma_update(None, "user_version", 99).unwrap();
    let before = contents(folder.path());
    drop(Rig::in_folder(folder.path()));
    assert!(contents(folder.path()) == before, "the folder was changed");
    check_refusal(folder.path(), "schema version 99");
}

#[test]
fn a_newer_version_that_is_only_in_the_log_is_refused_too() {
    let (running, killed) = (folder_with_history(), tempdir().unwrap());
    let newer = Connection::open(running.path().join(FILE_NAME)).unwrap();
    newer.pragma_update(None, "user_version", 99).unwrap();
    for (name, bytes) in contents(running.path()) {
        fs::write(killed.path().join(name), bytes).unwrap();
    }
    let log = fs::read(killed.path().join("history.sqlite-wal")).unwrap();
    check_refusal(killed.path(), "schema version 99");
    assert!(contents(killed.path()).values().any(|bytes| *bytes == log), "the refused file's log was lost");
}

#[test]
fn another_programs_database_is_refused_untouched() {
    let folder = tempdir().unwrap();
    Connection::open(folder.path().join(FILE_NAME))
        .unwrap()
        .execute_batch("CREATE TABLE orders (id)")
        .unwrap();
    check_refusal(folder.path(), "not an enma history");
}

#[test]
fn a_damaged_file_is_refused_untouched() {
    let overwrite_pages = |bytes: &mut Vec<u8>| {
        let end = bytes.len();
        bytes[end - 8192..].fill(0xa5);
    };
    let cut_short = |bytes: &mut Vec<u8>| bytes.truncate(bytes.len() / 2);
    let replace = |bytes: &mut Vec<u8>| *bytes = b"notes".to_vec();
    for damage in [overwrite_pages, cut_short, replace] {
        let folder = folder_with_history();
        let mut bytes = fs::read(folder.path().join(FILE_NAME)).unwrap();
        damage(&mut bytes);
        fs::write(folder.path().join(FILE_NAME), bytes).unwrap();
        check_refusal(folder.path(), "is damaged");
    }
}

#[test]
fn damage_that_shows_while_running_ends_the_writing() {
    let folder = folder_with_history();
    let file = folder.path().join(FILE_NAME);
    let mut rig = Rig::in_folder(folder.path());
    let mut damaged = fs::read(&file).unwrap();
    let end = damaged.len();
    damaged[end - 8192..].fill(0xa5);
    fs::write(&file, &damaged).unwrap();

    assert_eq!(rig.line(REQUEST_RATE, 0, 600, 600).1, []);
    assert!(rig.history.status().error.unwrap().contains("is damaged"));
    rig.now = 1000;
    rig.run(3, |_| vec![busy(0, 7, 1)]);
    assert_eq!(rig.line(REQUEST_RATE, 1000, 1003, 3).1, [Some(7.0); 3]);
    drop(rig);
    assert!(fs::read(&file).unwrap() == damaged, "the file was changed");
}

#[test]
fn a_second_agent_does_not_write_to_the_first_ones_file() {
    let folder = tempdir().unwrap();
    let mut first = Rig::in_folder(folder.path());
    first.report([incident(0, 10, None)]);
    let second = Rig::in_folder(folder.path());
    assert!(second.history.status().error.unwrap().contains("in use by another enma"));
    assert_eq!(first.incidents()[0].incident.to, None);
}

#[test]
fn a_file_that_is_removed_is_made_again_with_the_open_incidents() {
    let folder = tempdir().unwrap();
    let mut rig = Rig::in_folder(folder.path());
    rig.report([incident(0, 10, None)]);
    fs::remove_file(folder.path().join(FILE_NAME)).unwrap();
    rig.history.return_to_file();
    assert_eq!(rig.history.status().error, None);
    drop(rig);
    assert_eq!(Rig::in_folder(folder.path()).incidents().len(), 1);
}

/// A file system of 2 MiB that only the calling thread and its children see.
pub struct SmallDisk(TempDir);

impl SmallDisk {
    pub fn mount() -> Self {
        // SAFETY: the call takes no pointer, and moves only this test's own thread.
        assert_eq!(unsafe { libc::unshare(libc::CLONE_NEWNS) }, 0, "run as root, or use `make test`");
        let folder = tempdir().unwrap();
        let script = "mount --make-rprivate / && mount -t tmpfs -o size=2m small \"$0\"";
        assert!(Command::new("sh").args(["-c", script]).arg(folder.path()).status().unwrap().success());
        Self(folder)
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn fill(&self) {
        let error = fs::write(self.path().join("filler"), vec![1; 4 << 20]).unwrap_err();
        assert_eq!(error.kind(), std::io::ErrorKind::StorageFull);
    }

    pub fn free(&self) {
        fs::remove_file(self.path().join("filler")).unwrap();
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg("--lazy").arg(self.path()).status();
    }
}

#[test]
fn a_full_disk_loses_nothing_and_is_written_to_again_when_it_has_room() {
    let disk = SmallDisk::mount();
    let mut rig = Rig::in_folder(disk.path());
    rig.run(15, |_| vec![busy(0, 30, 1)]);
    rig.report([incident(0, 10, None)]);

    disk.fill();
    rig.run(15, |_| vec![busy(0, 60, 1)]);
    rig.report([incident(0, 10, Some(25))]);
    rig.history.return_to_file();
    assert!(rig.history.status().error.unwrap().contains("the disk is full"));
    let check = |rig: &mut Rig| {
        assert_eq!(rig.line(REQUEST_RATE, 0, 30, 3).1, [Some(30.0), Some(45.0), Some(60.0)]);
        assert_eq!(rig.incidents().pop().unwrap().incident, incident(0, 10, Some(25)));
    };
    check(&mut rig);

    disk.free();
    rig.history.return_to_file();
    assert_eq!(rig.history.status().error, None);
    check(&mut rig);
    drop(rig);
    check(&mut Rig::in_folder(disk.path()));
}
