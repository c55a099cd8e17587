//! Retries, hung receivers, reloads and restarts.

use std::fs;
use std::time::Duration;

use enma::engine::diagnosis::State;
use tempfile::TempDir;

use super::peers::{Hook, isolate};
use super::rig::Rig;
use crate::support::network::wait_until;
use crate::support::repository;

const CRASHED: &str = "CRITICAL: web-1 (192.0.2.1:80) has crashed";

fn receiver(hook: &Hook) -> String {
    format!("[[alerts.webhook]]\nurl = '{}/secret-path'\n", hook.url)
}

#[test]
fn a_busy_receiver_is_tried_again_when_it_asks() {
    let (_host, hook) = (isolate(), Hook::start(&["503 Busy", "429 Slow Down\r\nRetry-After: 4"]));
    let rig = Rig::start(&receiver(&hook), None);
    let mut deliveries = rig.bus.deliveries.subscribe();
    let id = rig.fail([1], State::Crash);
    let posts = hook.wait_for(3);
    assert!(posts[1].at - posts[0].at >= Duration::from_secs(1));
    assert!(posts[2].at - posts[1].at >= Duration::from_secs(4));

    let status = rig.wait_for_status(|status| status.successes == 1);
    assert_eq!((status.error, status.failures, status.queued), (None, 2, 0));
    for outcome in ["failed", "sent"] {
        let delivery = deliveries.try_recv().unwrap();
        assert_eq!((delivery.incident, delivery.kind, delivery.outcome), (id, "firing", outcome));
    }
}

#[test]
fn a_refused_message_is_counted_and_does_not_block_the_next() {
    let (_host, hook) = (isolate(), Hook::start(&["400 Bad Request"]));
    let rig = Rig::start(&receiver(&hook), None);
    rig.fail([1], State::Crash);
    let status = rig.wait_for_status(|status| status.discarded == 1);
    assert!(status.error.unwrap().contains("400 Bad Request"));
    rig.fail([2], State::Crash);
    hook.wait_for(2);
    assert_eq!(hook.titles(), [CRASHED, "CRITICAL: web-2 (192.0.2.2:80) has crashed"]);
}

#[test]
fn a_receiver_that_hangs_shows_it_and_holds_up_no_other() {
    let (_host, hung, well) = (isolate(), Hook::start(&[Hook::HANG; 50]), Hook::start(&[]));
    let rig = Rig::start(&format!("{}timeout = '2s'\n{}", receiver(&hung), receiver(&well)), None);
    for number in 1..=3 {
        rig.fail([number], State::Crash);
        well.wait_for(number.into());
    }
    let status = rig.wait_for_status(|status| status.error.is_some() && status.queued == 3);
    assert!(status.error.unwrap().starts_with("no answer within 2.0 s"));
    rig.stop();
}

#[test]
fn a_restart_repeats_nothing_and_loses_nothing() {
    let (_host, folder) = (isolate(), TempDir::new().unwrap());
    let (down, hook) = (Hook::start(&["500 Oops"; 50]), Hook::start(&[]));
    let first = Rig::start(&receiver(&down), Some(folder.path()));
    first.fail([1], State::Crash);
    let status = first.wait_for_status(|status| status.failures > 0);
    first.stop();
    let stored = fs::read_to_string(folder.path().join("alerts.json")).unwrap();
    assert!(!format!("{stored}{status:?}").contains("secret-path"));

    let second = Rig::start(&receiver(&hook), Some(folder.path()));
    second.fail([1], State::Crash);
    second.wait_for_status(|status| status.successes == 1);
    second.stop();

    let _third = Rig::start(&receiver(&hook), Some(folder.path()));
    let posts = hook.wait_for(2);
    assert_eq!(hook.titles(), [CRASHED, "RECOVERED: web-1 (192.0.2.1:80) is well again"]);
    assert_eq!(posts[1].json["alerts"][0]["id"], down.posts()[0].json["alerts"][0]["id"]);
}

#[test]
fn an_outbox_of_version_1_is_read() {
    let (_host, folder, hook) = (isolate(), TempDir::new().unwrap(), Hook::start(&[]));
    fs::copy(repository("tests/it/agent/alert/outbox-v1.json"), folder.path().join("alerts.json")).unwrap();
    let _rig = Rig::start(&format!("remind_every = '0s'\n{}", receiver(&hook)), Some(folder.path()));
    let post = &hook.wait_for(1)[0];
    assert_eq!(hook.titles(), ["RECOVERED: web-1 (192.0.2.1:80) is well again"]);
    let alert = &post.json["alerts"][0];
    assert_eq!((&alert["id"], &alert["weight"]["lowest"]), (&1_797_829_510_500_000_u64.into(), &0.into()));
}

#[test]
fn a_newer_or_damaged_outbox_is_kept_and_alerts_still_go_out() {
    let _host = isolate();
    for (content, is_newer) in [(r#"{"version": 2, "queue": []}"#, true), (r#"{"version": 1, "aler"#, false)]
    {
        let (folder, hook) = (TempDir::new().unwrap(), Hook::start(&[]));
        fs::write(folder.path().join("alerts.json"), content).unwrap();
        let rig = Rig::start(&receiver(&hook), Some(folder.path()));
        rig.fail([1], State::Crash);
        let status = rig.wait_for_status(|status| status.successes == 1);
        rig.stop();
        assert_eq!(status.warnings.concat().contains("from a newer enma"), is_newer);
        let files = fs::read_dir(folder.path())
            .unwrap()
            .map(|entry| fs::read_to_string(entry.unwrap().path()).unwrap());
        let kept: Vec<bool> = files.map(|text| text == content).collect();
        assert!(kept.contains(&true) && kept.len() == if is_newer { 1 } else { 2 }, "{kept:?}");
    }
}

#[test]
fn a_reload_lifts_a_silence() {
    let (_host, hook) = (isolate(), Hook::start(&[]));
    let rig = Rig::start(&format!("{}[[alerts.silence]]\npools = ['shop']", receiver(&hook)), None);
    let mut deliveries = rig.bus.deliveries.subscribe();
    rig.fail([1], State::Crash);
    wait_until("the silence to be recorded", || {
        deliveries.try_recv().is_ok_and(|record| record.outcome == "silenced")
    });
    assert!(hook.posts().is_empty());
    rig.reload(&receiver(&hook));
    hook.wait_for(1);
    assert_eq!(hook.titles(), [CRASHED]);
}
