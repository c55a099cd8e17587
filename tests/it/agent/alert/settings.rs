//! Mistakes in `[alerts]`, and the examples of the manual.

use enma::cli::config::Config;

use crate::support::repository;

const MAIL: &str = "[[alerts.email]]\nfrom = 'enma@example.org'\n";

#[test]
fn a_mistake_is_refused_with_its_fix() {
    for (text, expected) in [
        ("[[alerts.webhook]]\nformat = 'slack'", "needs a `url`"),
        ("[[alerts.webhook]]\nurl = 'example.org/hook'", "starting with http://"),
        ("[[alerts.webhook]]\nformat = 'pagerduty'", "`routing_key`"),
        (
            "[[alerts.webhook]]\nurl = 'http://127.0.0.1/'\ntoken = 'in-place'",
            "a secret stays out of this file",
        ),
        ("[[alerts.webhook]]\nurl = 'http://127.0.0.1/'\nseverity = 'page'", "`warning` or `critical`"),
        (&format!("{MAIL}host = 'mail.example.org:25'\nto = ['ops@example.org']"), "the port goes in `port`"),
        (&format!("{MAIL}host = 'mail.example.org'\nto = ['ops']"), "not a mail address"),
        (&format!("{MAIL}host = 'mail.example.org'\nto = []"), "at least one"),
        (
            &format!("{MAIL}host = 'mail.example.org'\nto = ['ops@example.org']\nusername = 'enma'"),
            "needs both",
        ),
        ("[[alerts.silence]]\nnote = 'forgotten'", "add `until`"),
        ("[[alerts.silence]]\nuntil = 2027-01-31T03:00:00", "an offset"),
        (
            "[[alerts.silence]]\nfrom = 2027-01-31T03:00:00Z\nuntil = '2027-01-31T02:00:00Z'",
            "ends before it starts",
        ),
        ("[[alerts.silence]]\ncauses = ['running']", "not a cause"),
        ("[alerts]\nrecover_after = '0s'", "above zero"),
    ] {
        let error = format!("{:#}", Config::parse(text).unwrap_err());
        assert!(error.contains(expected) && error.contains("line "), "{error}");
    }
}

#[test]
fn the_manuals_examples_are_valid() {
    for page in ["docs/alerts/README.md", "docs/running/hub.md"] {
        let manual = std::fs::read_to_string(repository(page)).unwrap();
        let examples: Vec<_> =
            manual.split("```toml").skip(1).filter_map(|rest| rest.split("```").next()).collect();
        assert!(!examples.is_empty());
        examples.iter().for_each(|example| assert_ne!(Config::parse(example).unwrap(), Config::default()));
    }
}
