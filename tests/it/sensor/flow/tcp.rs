//! A connection's life, and what a mirror does to it.

use enma::base::time::Span;
use enma::sensor::wire::Flags;

use super::script::*;

const SERVED: &str = "attempt accepted arrived opened processed";

fn served() -> Script {
    Script::connected().client(GET).after(40).server(OK).close()
}

/// The events of a connection to a server that two earlier ones have made known.
fn then(write: impl FnOnce(Script) -> Script) -> String {
    let known = served().another().handshake().client(GET).server(OK).close().another();
    let played = write(known).play();
    played.events.strip_prefix(&format!("{SERVED} {SERVED}")).unwrap().trim().to_owned()
}

#[test]
fn a_served_connection_gives_each_event_once() {
    let played = Script::to(80)
        .syn()
        .after(1)
        .syn_ack()
        .after(30)
        .ack(CLIENT)
        .client(GET)
        .after(40)
        .server(OK)
        .close()
        .play();
    assert_eq!((played.events.as_str(), played.exchanges()), (SERVED, vec!["/a 200 40ms".to_owned()]));
    assert_eq!(played.seen.handshakes, [Some(Span::millis(31))]);
    assert_eq!((played.seen.packets, played.totals.connections, played.totals.conversations), (8, 1, 1));
}

#[test]
fn syn_retries_are_one_attempt_that_is_unanswered_promptly() {
    assert_eq!(then(|script| script.syn().after(460)), "attempt unanswered arrived");
    assert_eq!(
        then(|script| script
            .syn()
            .again_after(1000)
            .again_after(2000)
            .syn_ack()
            .ack(CLIENT)
            .client(GET)
            .server(OK)
            .close()),
        "attempt unanswered arrived accepted-late opened processed"
    );
}

#[test]
fn a_distant_server_is_not_unanswered() {
    let visit = |script: Script, _| {
        script.another().syn().after(600).syn_ack().ack(CLIENT).client(GET).server(OK).close()
    };
    let played = (0..5).fold(Script::to(80), visit).play();
    assert_eq!((played.count("accepted"), played.count("unanswered")), (5, 0));
}

#[test]
fn a_lost_syn_ack_is_no_fault_of_the_server() {
    let lost_beyond_the_tap = then(|script| {
        let mut script = script.syn().syn_ack().after(1000);
        let repeats = script.packets[script.packets.len() - 2..].to_vec();
        script.packets.extend(repeats.into_iter().map(|packet| Packet { time: script.time, ..packet }));
        script.ack(CLIENT).client(GET).server(OK).close()
    });
    assert_eq!(lost_beyond_the_tap, SERVED);
    let missed = |script: Script| {
        script.syn().syn_ack().missed().ack(CLIENT).after(700).client(GET).server(OK).close()
    };
    assert_eq!(then(missed), SERVED);
}

#[test]
fn a_refusal_counts_once_in_either_order_and_when_retried() {
    assert_eq!(then(|script| script.syn().refusal().after(3000)), "attempt refused arrived");
    assert_eq!(then(|script| script.syn().refusal().swapped().after(3000)), "attempt refused arrived");
    let retried = then(|script| {
        let mut script = script.syn().refusal().after(500);
        script.next[CLIENT] -= 1;
        script.syn().refusal().after(3000)
    });
    assert_eq!(retried, "attempt refused arrived");
}

#[test]
fn only_a_prompt_or_asked_close_without_a_byte_is_a_drop() {
    let last = |write: fn(Script) -> Script| {
        then(|script| write(script.handshake())).rsplit(' ').next().unwrap().to_owned()
    };
    assert_eq!(last(|script| script.fin(SERVER)), "dropped");
    assert_eq!(last(|script| script.client(GET).reset(SERVER)), "dropped");
    assert_eq!(last(|script| script.client(GET).after(5000).fin(SERVER)), "dropped");
    assert_eq!(last(|script| script.after(5000).fin(SERVER)), "processed", "a spare connection");
    assert_eq!(last(|script| script.client("GET /").after(5000).fin(SERVER)), "processed", "a slow sender");
    assert_eq!(
        last(|script| script.client(GET).fin(CLIENT).fin(SERVER)),
        "processed",
        "the client went first"
    );
    assert_eq!(last(|script| script.client(GET).fin(CLIENT).missed().fin(SERVER).after(300)), "processed");
    assert_eq!(last(|script| script.client(GET).server(OK).missed().close().after(300)), "processed");
}

#[test]
fn a_request_that_crosses_a_close_is_no_drop() {
    let played =
        Script::connected().client(GET).server(OK).after(5000).fin(SERVER).client(GET).reset(SERVER).play();
    assert_eq!(played.events, SERVED);
    assert_eq!(played.exchanges(), ["/a 200 0ms", "/a ServerClosed"]);
}

#[test]
fn an_unanswered_request_has_one_outcome_and_a_late_answer_its_true_time() {
    let asked = || Script::connected().client(GET).ack(SERVER);
    let outcome = |script: Script| script.play().exchanges().join(", ");
    assert_eq!(outcome(asked().after(29_000)), "/a waiting");
    assert_eq!(outcome(asked().after(31_000).fin(CLIENT).after(90_000)), "/a TimedOut");
    assert_eq!(outcome(asked().after(45_000).server(OK)), "/a TimedOut 200 45000ms");
    assert_eq!(outcome(asked().after(10).fin(CLIENT).after(3000).server(OK)), "/a 200 3010ms");
    assert_eq!(outcome(asked().after(2000).fin(CLIENT).after(3000).server(OK)), "/a ClientLeft 200 5000ms");
    assert_eq!(outcome(asked().after(10).reset(CLIENT).after(5000).server(OK)), "/a ClientLeft 200 5010ms");
    assert_eq!(
        asked().after(2500).play_with("request_timeout = '2s'", usize::MAX).exchanges(),
        ["/a TimedOut"]
    );
}

#[test]
fn skewed_directions_change_nothing() {
    let script = Script::to(80)
        .syn()
        .syn_ack()
        .swapped()
        .ack(CLIENT)
        .client(GET)
        .after(1)
        .server(OK)
        .swapped()
        .close();
    let played = script.after(1000).play();
    assert_eq!((played.events.as_str(), played.exchanges()), (SERVED, vec!["/a 200 1ms".to_owned()]));
    assert_eq!((played.seen.gaps, played.totals.acks_of_unseen, played.totals.connections), (0, 0, 1));
    let pooled = Script::to(80).client(GET).after(1).server(OK).swapped().play();
    assert_eq!(pooled.exchanges(), ["/a 200 1ms"]);
}

#[test]
fn retransmissions_count_but_keep_alive_probes_do_not() {
    let mut script = Script::connected().client(GET).again_after(200).server(OK).again_after(200).ack(CLIENT);
    script.next[CLIENT] -= 1;
    let played = script.after(60_000).client("x").play();
    assert_eq!((played.seen.retransmissions, played.totals.requests, played.totals.responses), (2, 1, 1));
}

#[test]
fn a_request_is_sent_when_its_hole_is_filled() {
    let mut script = Script::connected().client(&GET[..9]).client(&GET[9..]).swapped().after(300);
    script.last().time = script.time;
    assert_eq!(script.after(7).server(OK).play().exchanges(), ["/a 200 7ms"]);
}

#[test]
fn data_in_a_syn_is_read() {
    let played = Script::to(80)
        .segment(CLIENT, Flags::SYN, GET.as_bytes())
        .syn_ack()
        .after(5)
        .server(OK)
        .close()
        .play();
    assert_eq!((played.events.as_str(), played.exchanges()), (SERVED, vec!["/a 200 5ms".to_owned()]));
}

#[test]
fn a_port_that_is_used_again_is_a_new_connection_and_a_late_fin_is_not() {
    for first in [served(), Script::connected().client(GET).server(OK)] {
        let mut script = first.after(10);
        script.next = [7_000, 90_000];
        let played =
            script.handshake().client(GET).server(OK).fin(CLIENT).fin(SERVER).again_after(200_000).play();
        assert_eq!((played.totals.connections, played.totals.responses, played.count("opened")), (2, 2, 2));
    }
}

#[test]
fn mid_stream_the_bytes_say_which_side_serves() {
    let mut script = Script::to(50_000);
    script.ends[CLIENT].port = 1234;
    let played = script.ack(SERVER).after(100).client(GET).after(9).server(OK).play();
    assert_eq!(
        (played.servers(), played.exchanges()),
        (vec!["192.0.2.10:50000".to_owned()], vec!["/a 200 9ms".to_owned()])
    );
    assert_eq!((played.events.as_str(), &played.seen.handshakes[..]), ("opened", &[None][..]));
}

#[test]
fn a_one_way_feed_shows_while_connections_are_open_and_a_dead_host_is_not_one() {
    let one_way = |script: &Script, side| {
        let mut player = Player::new("");
        script
            .packets
            .iter()
            .filter(|packet| packet.side == side)
            .for_each(|packet| player.push(packet, usize::MAX));
        player.advance(START + Span::seconds(2));
        player.tracker.take_totals().one_way
    };
    for opening in [Script::connected(), Script::to(80)] {
        let script = opening.client(GET).server(OK).client(GET).server(OK).ack(CLIENT);
        assert_eq!([CLIENT, SERVER].map(|side| one_way(&script, side)), [1, 1]);
    }
    assert_eq!(
        Script::to(80).client(GET).again_after(200).again_after(400).after(3000).play().totals.one_way,
        0
    );
}

#[test]
fn checks_of_the_port_are_no_arrivals() {
    assert_eq!(then(|script| script.handshake().reset(CLIENT)), "attempt accepted checked");
    assert_eq!(then(|script| script.syn().syn_ack().reset(CLIENT)), "attempt accepted checked");
    assert_eq!(then(|script| script.handshake().fin(CLIENT).fin(SERVER)), "attempt accepted checked");
    assert_eq!(then(|script| script.handshake().after(5000).fin(CLIENT)), SERVED, "a spare connection");
}

#[test]
fn checks_are_matched_by_path_agent_or_source() {
    let visit = |settings: &str, target: &str, agent: &str| {
        let request = format!("GET {target} HTTP/1.1\r\nuser-agent: {agent}\r\n\r\n");
        let played = Script::connected()
            .client(request)
            .after(2000)
            .server(OK)
            .close()
            .play_with(settings, usize::MAX);
        assert_eq!(
            played.events,
            if played.seen.exchanges[0].is_health_check { "attempt accepted checked" } else { SERVED }
        );
        played.seen.exchanges[0].is_health_check
    };
    assert!(visit("", "/", "kube-probe/1.31"));
    assert!(!visit("", "/healthz", "curl/8"));
    assert!(visit("health_check_paths = ['/healthz']", "/healthz?deep=1", "curl/8"));
    assert!(!visit("health_check_paths = ['/health']", "/health-food", "curl/8"));
    assert!(visit("health_check_agents = ['curl/']", "/", "curl/8"));
    assert!(visit("health_check_sources = ['198.51.100.0/24']", "/", "curl/8"));
}
