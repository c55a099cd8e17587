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
fn a_wrong_pagerduty_key_loses_no_alert() {
    let (_host, folder, hook) = (isolate(), TempDir::new().unwrap(), Hook::start(&["400 Bad Request"; 2]));
    let key = folder.path().join("key");
    fs::write(&key, "wrong").unwrap();
    let config =
        format!("{}format = 'pagerduty'\nrouting_key = {{ file = '{}' }}", receiver(&hook), key.display());
    let rig = Rig::start(&config, None);
    rig.fail([1], State::Crash);
    let status = rig.wait_for_status(|status| status.failures > 0);
    assert!(status.error.unwrap().contains("`routing_key`") && (status.queued, status.discarded) == (1, 0));

    fs::write(&key, "right").unwrap();
    rig.reload(&config);
    rig.wait_for_status(|status| status.error.is_none() && status.queued == 0);
    let taken = &hook.posts()[2].json;
    assert_eq!((&taken["routing_key"], &taken["payload"]["summary"]), (&"right".into(), &CRASHED.into()));
}

#[test]
fn a_receivers_status_follows_its_tests_and_is_not_cleared_by_a_reload() {
    let (_host, hook) = (isolate(), Hook::start(&["404 Not Found"]));
    let rig = Rig::start(&receiver(&hook), None);
    assert!(rig.test("webhook").unwrap().unwrap_err().contains("404"));
    rig.reload(&format!("{}{}", receiver(&hook), receiver(&hook)));
    wait_until("the reload", || rig.bus.receivers.borrow().len() == 2);
    assert!(rig.wait_for_status(|_| true).error.is_some());

    assert_eq!((rig.test("webhook"), rig.test("nobody")), (Some(Ok(())), None));
    rig.wait_for_status(|status| status.error.is_none() && status.last_success.is_some());
    rig.reload("[[alerts.webhook]]\nurl = 'http://127.0.0.1:9/'");
    rig.wait_for_status(|status| status.last_success.is_none());
}

#[test]
fn every_delivery_reaches_history_with_no_stream_to_relay_it() {
    let (_host, hook) = (isolate(), Hook::start(&[]));
    let rig = Rig::start(&receiver(&hook), None);
    let id = rig.fail([1], State::Crash);
    rig.wait_for_status(|status| status.successes == 1);
    let stored = rig.runtime.block_on(rig.history.ask(move |history| Ok(history.alerts(id)?))).unwrap();
    assert!(stored.iter().map(|alert| &alert.outcome).eq(["sent"]));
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
