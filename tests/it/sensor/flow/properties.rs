//! However a conversation is cut, reordered, repeated or thinned, the events tell the same story.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::script::*;
use super::{http2, tls};

/// Each side's bytes in turn, the client's first, with a tenth of a second between turns.
fn conversation(kind: usize) -> Vec<Vec<u8>> {
    let text = |turns: &[&str]| turns.iter().map(|turn| turn.as_bytes().to_vec()).collect();
    let chunked = "HTTP/1.1 103 Hints\r\n\r\nHTTP/1.1 201 X\r\nTransfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n0\r\nA: b\r\n\r\n";
    match kind {
        0 => text(&[GET, OK, "POST /b HTTP/1.1\r\nContent-Length: 5\r\n\r\nhello", chunked, GET, OK]),
        1 => text(&[
            &format!("PROXY UNKNOWN\r\n{GET}HEAD /b HTTP/1.1\n\n{GET}"),
            &format!("{OK}{}{OK}", &OK[..OK.len() - 2]),
        ]),
        2 => vec![
            [http2::PREFACE, &http2::get(1, "/a"), &http2::get(3, "/b")].concat(),
            [http2::frame(4, 0, 0, &[]), http2::ok(3, b"abc"), http2::ok(1, b"de")].concat(),
            http2::get(5, "/c"),
            http2::ok(5, b""),
        ],
        _ => vec![
            tls::client_hello("http/1.1"),
            tls::server_flight(),
            [tls::client_finished(), tls::records(&[90])].concat(),
            tls::records(&[100, 100, 300]),
            tls::records(&[90, 40]),
            tls::records(&[200, 2]),
        ],
    }
}

/// Cuts the turns into segments of the given sizes, over and over.
fn write(turns: &[Vec<u8>], sizes: &[usize], first_number: u32) -> Script {
    let mut sizes = sizes.iter().cycle();
    let mut script = Script { next: [first_number, !first_number], ..Script::to(80) }.handshake();
    for (turn, mut bytes) in turns.iter().map(Vec::as_slice).enumerate() {
        script = script.after(100);
        while !bytes.is_empty() {
            let piece = bytes.split_off(..bytes.len().min(*sizes.next().unwrap())).unwrap();
            script = if turn % 2 == CLIENT { script.client(piece) } else { script.server(piece) };
        }
        script = script.ack(1 - turn % 2);
    }
    script.after(100).close().after(100_000)
}

proptest! {
    #![proptest_config(Config { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_cut_order_and_overlap_gives_the_same_events(
        kind in 0..4usize,
        first_number in prop_oneof![any::<u32>(), u32::MAX - 200..],
        sizes in prop::collection::vec(1..60usize, 1..8),
        other_sizes in prop::collection::vec(2..200usize, 0..3),
        places in prop::collection::vec(any::<u8>(), 64),
    ) {
        let turns = conversation(kind);
        let plain = write(&turns, &[usize::MAX], first_number).play();
        let mut script = write(&turns, &sizes, first_number);
        if !other_sizes.is_empty() {
            let overlapping = write(&turns, &other_sizes, first_number).packets;
            script.packets.extend(overlapping.into_iter().filter(|packet| !packet.payload.is_empty()));
        }
        // Whatever was sent in the same instant, in either direction, is read in any order.
        let mut places = places.iter().cycle();
        script.packets.sort_by_cached_key(|packet| (packet.time, places.next().copied()));
        let mixed = script.play();
        prop_assert_eq!(&mixed.seen.exchanges, &plain.seen.exchanges);
        prop_assert_eq!((&mixed.events, &mixed.seen.tls, mixed.seen.gaps), (&plain.events, &plain.seen.tls, 0));
        prop_assert_eq!((mixed.totals.connections, &mixed.totals.status), (1, &plain.totals.status));
    }

    #[test]
    fn no_loss_blames_the_server_or_pairs_wrongly(
        kind in 0..4usize,
        sizes in prop::collection::vec(prop_oneof![20..60usize, Just(1500)], 1..4),
        losses in prop::collection::vec(any::<prop::sample::Index>(), 1..5),
    ) {
        let turns = conversation(kind);
        let mut script = write(&turns, &sizes, 1);
        let whole = script.play();
        for loss in losses {
            script.packets.remove(loss.index(script.packets.len()));
        }
        let thinned = script.play();
        prop_assert_eq!((thinned.count("dropped"), thinned.count("unanswered"), thinned.totals.connections), (0, 0, 1));
        for exchange in &thinned.seen.exchanges {
            prop_assert_eq!(exchange.unanswered, None);
            if exchange.status.is_some() && exchange.request[2].len() == 2 {
                let mut originals = whole.seen.exchanges.iter().filter(|original| original.request[2] == exchange.request[2]);
                prop_assert!(originals.any(|original| (original.status, original.answered) == (exchange.status, exchange.answered)), "{exchange:?}");
            }
        }
    }
}
