//! What the tests share.

pub mod agent;
pub mod network;

use std::path::{Path, PathBuf};

pub const ENMA: &str = env!("CARGO_BIN_EXE_enma");

pub fn enma() -> assert_cmd::Command {
    assert_cmd::Command::new(ENMA)
}

/// A path from the repository's root.
pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The report of `enma analyze --json` on one capture.
pub fn analyze(capture: &Path) -> serde_json::Value {
    let done = enma().args(["analyze", "--json"]).arg(capture).assert().success();
    serde_json::from_slice(&done.get_output().stdout).unwrap()
}
