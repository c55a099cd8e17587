//! What `enma generate` prints, put to the programs that read it.

use std::path::{Path, PathBuf};
use std::process::Command;

use super::run;
use crate::support::ENMA;

fn generate(what: &str, folder: &Path) -> PathBuf {
    let path = folder.join(what);
    std::fs::write(&path, run(Command::new(ENMA).args(["generate", what]))).unwrap();
    path
}

#[test]
fn the_manual_page_formats_cleanly_and_covers_the_commands() {
    let folder = tempfile::tempdir().unwrap();
    let page = generate("man", folder.path());
    assert_eq!(run(Command::new("groff").args(["-man", "-Tutf8", "-z", "-wmac", "-wsyntax"]).arg(&page)), "");
    let text = run(Command::new("groff").args(["-man", "-Tascii", "-P-cbu", "-rLL=999n"]).arg(&page));
    for wanted in ["ENMA WATCH", "enma watch [", "--interface", "ENMA SIMULATE", "--cache-size", "SIGHUP"] {
        assert!(text.contains(wanted), "no {wanted} in\n{text}");
    }
}

#[test]
fn bash_completes_an_option() {
    let folder = tempfile::tempdir().unwrap();
    let script = r#"source "$0"; COMP_WORDS=(enma watch --interf); COMP_CWORD=2
        _enma enma --interf watch; echo "${COMPREPLY[@]}""#;
    let offered = run(Command::new("bash").args(["-c", script]).arg(generate("bash", folder.path())));
    assert_eq!(offered, "--interface\n");
}
