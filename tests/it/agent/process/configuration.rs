//! The commented configuration that the package installs.

use std::process::Command;

use enma::cli::config::Config;

use super::{read, run};
use crate::support::ENMA;

/// The file with the leading # taken from each setting that is `wanted`. Prose has a space after its #.
fn uncommented(wanted: impl Fn(&str) -> bool) -> String {
    let file = read("systemd/enma.toml");
    let is_setting = |rest: &&str| !rest.is_empty() && !rest.starts_with(' ') && wanted(rest);
    file.lines()
        .map(|line| line.strip_prefix('#').filter(is_setting).unwrap_or(line).to_owned() + "\n")
        .collect()
}

/// The keys that a section takes, from its complaint about one that it does not.
fn keys_of(section: &str) -> Vec<String> {
    let header = if section.is_empty() { String::new() } else { format!("[{section}]") };
    let complaint = toml::from_str::<Config>(&format!("{header}\nno_such_key = 1")).unwrap_err();
    let keys: Vec<_> = complaint.message().split('`').skip(3).step_by(2).map(str::to_owned).collect();
    assert!(!keys.is_empty(), "{complaint}");
    keys
}

#[test]
fn it_passes_the_check_as_it_is_and_with_every_line_in_use() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for text in [uncommented(|_| false), uncommented(|_| true)] {
        std::fs::write(&file, text).unwrap();
        run(Command::new(ENMA).arg("check-config").arg(file.path()));
    }
}

#[test]
fn what_it_calls_a_default_is_one() {
    let defaults = uncommented(|setting| !setting.ends_with("# example"));
    assert_eq!(Config::parse(&defaults).unwrap(), Config::default());
}

#[test]
fn it_shows_every_key_of_every_section() {
    let shown: toml::Table = uncommented(|_| true).parse().unwrap();
    for section in keys_of("") {
        let found = shown.get(&section).unwrap_or_else(|| panic!("systemd/enma.toml lacks [{section}]"));
        let Some(table) = found.as_table() else { continue };
        for key in keys_of(&section) {
            assert!(table.contains_key(&key), "systemd/enma.toml lacks {key} in [{section}]");
        }
    }
}
