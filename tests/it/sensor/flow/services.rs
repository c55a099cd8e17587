//! The services behind web servers, on real traffic. A case is a capture in `pcaps/services` and the
//! JSON file beside it, whose count of calls is the service's own or tshark's.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::LazyLock;

use enma::sensor::Sensor;
use enma::sensor::capture::read_all;
use enma::sensor::event::{Protocol, ServiceKind};
use enma::sensor::wire::{Decoder, Flags, Segment};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed};

use super::recorder::{Exchange, Recorder};
use super::script::*;
use crate::support::repository;

const PORT: u16 = 17_001;

#[derive(serde::Deserialize)]
struct Expected {
    protocol: String,
    calls: usize,
    operations: Vec<String>,
    errors: BTreeMap<String, usize>,
    locks: Vec<String>,
}

struct Case {
    capture: PathBuf,
    expected: Expected,
    /// Its TCP segments, and a minute of silence in which any call that is left open times out.
    script: Script,
}

static CASES: LazyLock<Vec<Case>> = LazyLock::new(|| {
    let files = std::fs::read_dir(repository("pcaps/services")).unwrap().map(|entry| entry.unwrap().path());
    let mut labels: Vec<_> = files.filter(|path| path.extension().is_some_and(|end| end == "json")).collect();
    labels.sort();
    assert!(labels.len() >= 10, "cases are missing");
    labels.into_iter().map(Case::load).collect()
});

impl Case {
    fn load(label: PathBuf) -> Self {
        let capture = label.with_extension("pcap.zst");
        let (mut script, mut decoder, mut first) = (Script::to(PORT), Decoder::default(), None);
        let mut keep =
            |&Segment { time, source, destination, seq, ack, flags, payload, .. }: &Segment<'_>| {
                let (side, ends) = match source.port {
                    PORT => (SERVER, [destination, source]),
                    _ => (CLIENT, [source, destination]),
                };
                script.time = START + time.since(*first.get_or_insert(time));
                script.packets.push(Packet {
                    time: script.time,
                    side,
                    ends,
                    seq,
                    ack,
                    flags,
                    payload: payload.into(),
                });
            };
        let bytes = zstd::decode_all(std::fs::File::open(&capture).unwrap()).unwrap();
        read_all(&bytes, |frame| decoder.decode(&frame, &mut keep)).unwrap();
        let expected = serde_json::from_slice(&std::fs::read(label).unwrap()).unwrap();
        Self { capture, expected, script: script.after(60_000) }
    }

    fn is_readable(&self) -> bool {
        !self.expected.operations.is_empty()
    }
}

fn calls(seen: &Recorder) -> Vec<&Exchange> {
    seen.exchanges.iter().filter(|exchange| exchange.protocol != Protocol::Hello).collect()
}

#[test]
fn calls_agree_with_the_service() {
    for Case { capture, expected, .. } in CASES.iter() {
        let (mut seen, mut operations, name) = (Recorder::default(), Vec::new(), capture.display());
        let sensor = || Sensor::files(std::slice::from_ref(capture), Default::default()).unwrap();
        sensor().observe(&mut seen, |_| ControlFlow::Continue(())).unwrap();
        seen.assert_all_ended();
        assert_eq!(seen.kinds, [ServiceKind::from_name(Some(&expected.protocol))], "{name}");
        assert_eq!(calls(&seen).len(), expected.calls, "{name}");
        assert!(calls(&seen).iter().all(|call| call.sent.is_some() && call.answered.is_some()), "{name}");

        let mut errors = BTreeMap::new();
        for failure in seen.exchanges.iter().filter_map(|call| call.failure).chain(seen.rejections) {
            *errors.entry(failure.name.to_owned()).or_insert(0) += 1;
        }
        assert_eq!(errors, expected.errors, "{name}");
        seen.locks.dedup();
        assert_eq!(seen.locks, expected.locks, "{name}");
        assert_eq!(
            seen.events.iter().rfind(|event| event.ends_with("locked")),
            expected.locks.first().map(|_| &"unlocked"),
            "{name}"
        );

        let take = |tick: enma::sensor::Tick| {
            assert_eq!(
                (tick.totals.requests, tick.totals.responses, tick.totals.inferred),
                (0, 0, 0),
                "{name}"
            );
            assert_eq!(tick.transactions, [], "{name}");
            let routes = tick.samples.iter().flat_map(|sample| &sample.routes);
            operations.extend(routes.filter_map(|tally| tally.route.label().map(str::to_owned)));
            ControlFlow::Continue(())
        };
        sensor().with_transactions().run(take).unwrap();
        assert!(
            expected.operations.iter().all(|wanted| operations.contains(wanted)),
            "{name}: {operations:?}"
        );
    }
}

#[test]
fn a_connection_that_is_older_than_the_capture_is_read_from_its_next_call() {
    for case in CASES.iter().filter(|case| case.is_readable()) {
        let mut script = case.script.clone();
        let whole = calls(&script.play().seen).len();
        script.packets.retain(|packet| !packet.flags.has(Flags::SYN));
        let picked_up = script.play();
        assert_eq!(picked_up.seen.kinds.last().and_then(|kind| kind.name()), Some(&*case.expected.protocol));
        assert!(calls(&picked_up.seen).len() >= whole * 3 / 4, "{}", case.capture.display());
    }
}

#[test]
fn a_setting_keeps_only_the_verb() {
    let case = CASES.iter().find(|case| case.capture.ends_with("postgresql.pcap.zst")).unwrap();
    let seen = case.script.play_with("statements = 'verb'", usize::MAX).seen;
    let operations = calls(&seen).into_iter().map(|call| &call.request[2]).chain(&seen.locks);
    let operations: Vec<_> = operations.map(String::as_str).collect();
    let verbs = "insert insert select begin lock select rollback set set select insert insert lock";
    assert_eq!(operations.join(" "), verbs);
}

/// Cuts every segment but each side's first, by which the protocol is told, into the given sizes.
fn cut(script: &Script, sizes: &[usize]) -> Script {
    let (mut sizes, mut has_sent, mut packets) = (sizes.iter().cycle(), Vec::new(), Vec::new());
    for packet in &script.packets {
        if packet.payload.is_empty() || !has_sent.contains(&packet.ends) {
            has_sent.extend((!packet.payload.is_empty()).then_some(packet.ends));
            packets.push(packet.clone());
            continue;
        }
        let (mut rest, mut seq) = (&packet.payload[..], packet.seq);
        while let Some(piece) =
            rest.split_off(..rest.len().min(*sizes.next().unwrap())).filter(|piece| !piece.is_empty())
        {
            let flags = if rest.is_empty() { packet.flags } else { Flags::ACK };
            packets.push(Packet { seq, flags, payload: piece.into(), ..*packet });
            seq = seq.wrapping_add(piece.len() as u32);
        }
    }
    Script { packets, ..*script }
}

proptest! {
    #![proptest_config(Config { cases: 300, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_cut_gives_the_same_calls(case: Index, sizes in prop::collection::vec(prop_oneof![1..9usize, 9..400usize], 2..6)) {
        let case = case.get(&CASES);
        prop_assume!(case.is_readable());
        let (whole, pieces) = (case.script.play().seen, cut(&case.script, &sizes).play().seen);
        let story = |seen: &Recorder| calls(seen).into_iter().map(|call| {
            (call.request.clone(), call.blocks, call.sent, call.answered, call.status, call.failure, call.unanswered)
        }).collect::<Vec<_>>();
        prop_assert_eq!(story(&pieces), story(&whole), "{}", case.capture.display());
        prop_assert_eq!((pieces.locks, pieces.rejections), (whole.locks, whole.rejections));
    }

    #[test]
    fn no_gap_or_snap_length_blames_the_service_or_shows_a_value(
        case: Index,
        size in prop_oneof![30..200usize, Just(usize::MAX)],
        snap in prop_oneof![14..300usize, Just(usize::MAX)],
        start: Option<Index>,
        losses in prop::collection::vec(any::<Index>(), 0..6),
    ) {
        let case = case.get(&CASES);
        let mut script = cut(&case.script, &[size]);
        script.packets.drain(..start.map_or(0, |start| start.index(script.packets.len() - 6)));
        for loss in losses {
            script.packets.remove(loss.index(script.packets.len()));
        }
        let seen = script.play_with("", snap).seen;
        for call in calls(&seen) {
            let path = enma::sensor::event::path_of(call.request[2].as_bytes());
            prop_assert!(call.unanswered.is_none(), "{}: {call:?}", case.capture.display());
            prop_assert!(!String::from_utf8_lossy(path).to_lowercase().contains("hunter"), "{call:?}");
        }
    }
}
