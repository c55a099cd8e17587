//! Mail through a real aiosmtpd.

use enma::engine::diagnosis::State;
use serde_json::Value;
use tempfile::TempDir;

use super::peers::{isolate, make_certificates};
use super::program::test_alert;
use super::rig::{ADVICE, EVIDENCE, Rig};
use crate::support::network::{Process, wait_for};
use crate::support::repository;

struct MailServer {
    process: Process,
    folder: TempDir,
}

impl MailServer {
    fn start() -> Self {
        let (host, folder) = (isolate(), TempDir::new().unwrap());
        make_certificates(&host, folder.path());
        std::fs::write(folder.path().join("password"), "right-horse\n").unwrap();
        // Debian installs aiosmtpd for its own Python only.
        let mut command = host.command("/usr/bin/python3");
        let process =
            Process::start(command.arg(repository("tests/it/agent/alert/smtp_server.py")).arg(folder.path()));
        host.wait_for_port(2513);
        Self { process, folder }
    }

    fn wait_for(&self, count: usize) -> Vec<Value> {
        wait_for("mail", || {
            let output = self.process.output();
            let mails: Vec<Value> =
                output.lines().filter_map(|line| serde_json::from_str(line).ok()).collect();
            (mails.len() >= count).then_some(mails)
        })
    }

    fn trust(&self) -> String {
        format!("ca_file = '{}/ca.pem'\n", self.folder.path().display())
    }

    fn login(&self) -> String {
        format!("username = 'enma'\npassword = {{ file = '{}/password' }}\n", self.folder.path().display())
    }
}

fn receiver(name: &str, port: u16, security: &str, more: &str) -> String {
    format!(
        "[[alerts.email]]\nname = '{name}'\nhost = '127.0.0.1'\nport = {port}\nsecurity = '{security}'\n\
         from = 'enma <enma@example.org>'\nto = ['{name}@example.org']\n{more}"
    )
}

#[test]
fn mail_goes_over_every_kind_of_connection_with_and_without_a_login() {
    let server = MailServer::start();
    let mut config = String::new();
    for (place, security) in (1..).zip(["none", "starttls", "tls"]) {
        config += &receiver(security, 2500 + place, security, &server.trust());
        config += &receiver(
            &format!("{security}-login"),
            2510 + place,
            security,
            &(server.trust() + &server.login()),
        );
    }
    let (succeeded, output) = test_alert(&config, &[]);
    assert!(succeeded, "{output}");
    for mail in server.wait_for(6) {
        let recipient = mail["recipients"][0].as_str().unwrap();
        assert_eq!(mail["encrypted"], !recipient.starts_with("none"), "{recipient}");
        assert_eq!(mail["logged_in"], recipient.contains("login"), "{recipient}");
        assert!(mail["headers"]["Subject"].as_str().unwrap().starts_with("[enma] TEST: "));
    }
}

#[test]
fn the_greeting_is_a_full_name_that_can_be_set() {
    let server = MailServer::start();
    let greet = |line: &str| test_alert(&receiver("ops", 2501, "none", line), &[]);
    assert!(greet("").0 && greet("hello_name = 'tap-1.example.org'").0);
    assert_eq!(server.wait_for(2)[1]["hello"], "tap-1.example.org");
    assert!(greet("hello_name = 'tap-1'").1.contains("set `hello_name`"));
}

#[test]
fn each_failure_is_named_with_its_fix_and_without_the_password() {
    let server = MailServer::start();
    std::fs::write(server.folder.path().join("password"), "wrong-horse").unwrap();
    let login = server.trust() + &server.login();
    let cases = [
        (
            "password",
            2512,
            "starttls",
            login.as_str(),
            "535 [hidden] is wrong: check `username` and `password`",
        ),
        ("anonymous", 2511, "none", "", "it wants a login or encryption"),
        ("untrusted", 2503, "tls", "", "`ca_file`"),
        ("downgrade", 2511, "starttls", login.as_str(), "STARTTLS is not supported"),
        ("not-tls", 2501, "tls", "", "does not speak TLS"),
        ("mute", 2503, "none", "timeout = '1s'\n", "no answer within 1.0 s"),
        ("closed", 2599, "none", "", "Connection refused"),
    ];
    let config: String =
        cases.iter().map(|(name, port, security, more, _)| receiver(name, *port, security, more)).collect();
    let (succeeded, output) = test_alert(&config, &[]);
    assert!(
        !succeeded && output.contains("7 of 7 receivers failed") && !output.contains("horse"),
        "{output}"
    );
    for ((name, .., expected), line) in cases.iter().zip(output.lines()) {
        assert!(
            line.starts_with(&format!("FAILED  {name} (email): ")) && line.contains(expected),
            "{output}"
        );
    }
}

#[test]
fn a_refused_recipient_does_not_keep_the_mail_from_the_others() {
    let server = MailServer::start();
    let rig =
        Rig::start(&receiver("ops", 2501, "none", "").replace("to = [", "to = ['gone@example.org', "), None);
    rig.fail([1], State::Crash);
    let status = rig.wait_for_status(|status| status.error.is_some());
    assert!(status.error.unwrap().starts_with("sent to all but gone@example.org") && status.queued == 0);
    assert_eq!(server.wait_for(1)[0]["recipients"], serde_json::json!(["ops@example.org"]));
}

#[test]
fn an_alert_and_its_recovery_read_as_one_conversation() {
    let server = MailServer::start();
    let rig = Rig::start(&receiver("ops", 2501, "none", ""), None);
    let id = rig.fail([1], State::ProcessShortage);
    server.wait_for(1);
    rig.mend_all();
    let [alert, recovery] = &server.wait_for(2)[..] else { panic!("more than two mails") };

    assert_eq!(alert["headers"]["Subject"], "[enma] WARNING: web-1 (192.0.2.1:80) is short of workers");
    assert!(alert["headers"]["Content-Type"].as_str().unwrap().starts_with("text/plain"));
    let link = format!("http://127.0.0.1:7670/#/incidents/{id}");
    for part in ["Cause: process shortage", EVIDENCE, ADVICE, "Weight: 20 of 100", &link, "tap-1"] {
        assert!(alert["body"].as_str().unwrap().contains(part), "{part} is not in {alert}");
    }
    assert_eq!(recovery["headers"]["Subject"], "[enma] RECOVERED: web-1 (192.0.2.1:80) is well again");
    assert!(recovery["body"].as_str().unwrap().contains("100 of 100 (healthy), after a low of 20"));
    assert_eq!(recovery["headers"]["References"].as_str().unwrap(), alert["headers"]["References"]);
}
