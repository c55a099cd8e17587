//! The commands and the configuration.

mod configuration;
mod outputs;
mod remote;

use assert_cmd::Command;

pub fn output(command: &mut Command) -> String {
    String::from_utf8(command.assert().success().get_output().stdout.clone()).unwrap()
}

pub fn error(command: &mut Command) -> String {
    String::from_utf8(command.assert().code(1).stdout("").get_output().stderr.clone()).unwrap()
}

/// Whether `text` holds `words`, wherever its lines were wrapped.
pub fn says(text: &str, words: &str) -> bool {
    text.split_whitespace().collect::<Vec<_>>().join(" ").contains(words)
}
