//! Which endpoints become servers, and the limits.

use enma::base::endpoint::Endpoint;
use enma::base::time::Span;
use enma::sensor::event::{Outcome, Settings, Transactions};
use enma::sensor::flow::Tracker;
use enma::sensor::wire::Segment;

use super::recorder::Recorder;
use super::script::*;

fn visit(script: Script, host: u8, port: u16) -> Script {
    let mut script = script.another();
    script.ends[SERVER] = Endpoint::v4([192, 0, 2, host], port);
    script.handshake().client(GET).after(5).server(OK).close()
}

#[test]
fn a_server_on_any_port_is_caught_up_with_when_it_answers() {
    let played = Script::to(9999).handshake().client(GET).after(3000).server(OK).close().play();
    assert_eq!(played.events, "attempt accepted arrived opened processed");
    assert_eq!((played.exchanges(), played.seen.packets), (vec!["/a 200 3000ms".to_owned()], 8));
}

#[test]
fn scans_make_no_servers() {
    let probe = |mut script: Script, port| {
        script.ends[SERVER].port = port;
        match port {
            22 => script.handshake().server("SSH-2.0-OpenSSH\r\n").client(GET).close(),
            6379 => script.handshake().client(GET).server("-ERR unknown command\r\n").close(),
            443 => script.syn().syn_ack().reset(CLIENT),
            8080 => script.syn(),
            _ => script.syn().refusal(),
        }
    };
    let played = (1..10_000).fold(Script::to(0), probe).after(5000).play();
    assert_eq!((played.servers(), played.totals.connections), (vec![], 9999));
    assert_eq!(played.totals.other_ports, [(22, 1), (6379, 1)].into());
}

#[test]
fn a_dead_web_port_is_a_server_only_under_sustained_attempts() {
    let attempts = |port: u16, count: u8, pause: i64, is_one_client: bool| {
        let attempt = |script: Script, number| {
            let mut script = script.another().after(pause);
            script.ends[CLIENT].address[15] = if is_one_client { 1 } else { number };
            script.syn()
        };
        (0..count).fold(Script::to(port), attempt).after(2000).play().servers().len()
    };
    assert_eq!(attempts(80, 40, 100, false), 1, "visitors");
    assert_eq!(attempts(80, 10, 2000, true), 1, "a health checker");
    assert_eq!(attempts(80, 200, 1000, false), 0, "scanners");
    assert_eq!(attempts(80, 20, 5, true), 0, "one burst");
    assert_eq!(attempts(5432, 40, 100, false), 1, "a database's port");
    assert_eq!(attempts(5000, 200, 100, false), 0, "no usual port");
}

#[test]
fn a_server_that_hangs_on_another_port_is_found_by_its_requests() {
    let ask = |script: Script, _| script.another().after(100).handshake().client(GET).ack(SERVER);
    let played = (0..60).fold(Script::to(9999), ask).after(32_000).play();
    assert_eq!(played.exchanges(), ["/a TimedOut"; 60]);
}

#[test]
fn settings_narrow_and_widen() {
    let script = [(1, 80), (1, 9000), (200, 80)]
        .into_iter()
        .fold(Script::to(0), |script, (host, port)| visit(script, host, port));
    let servers = |settings| script.play_with(settings, usize::MAX).servers().join(" ");
    assert_eq!(servers("ports = [9000]"), "192.0.2.1:9000");
    assert_eq!(servers("servers = ['192.0.2.128/25', '192.0.2.1:9000']"), "192.0.2.1:9000 192.0.2.200:80");
    assert_eq!(servers("ignore_servers = ['192.0.2.1']"), "192.0.2.200:80");
    assert_eq!(Script::to(7).handshake().play_with("web_ports = [7]", usize::MAX).servers().len(), 1);
    for bad in ["ports = [0]", "servers = ['web1']", "health_check_paths = ['x']", "request_timeout = '0s'"] {
        assert!(toml::from_str::<Settings>(bad).is_err(), "{bad}");
    }
}

#[test]
fn a_reload_names_one_server_and_drops_another() {
    let mut player = Player::new("");
    let mut script = Script::connected().client(GET);
    script.packets.drain(..).for_each(|packet| player.push(&packet, usize::MAX));
    script.ends[SERVER].port = 7;
    let settings = toml::from_str("ignore_servers = ['192.0.2.10:80']").unwrap();
    player.tracker.reconfigure(&settings, &[script.ends[SERVER]]);
    player.directory.reconfigure(&settings, &[script.ends[SERVER]]);
    script.after(500).syn().refusal().packets.iter().for_each(|packet| player.push(packet, usize::MAX));
    let played = player.finish();
    assert_eq!(
        (played.servers(), played.exchanges()),
        (vec!["192.0.2.10:7".to_owned()], vec!["/a lost".to_owned()])
    );
    assert_eq!(played.count("refused"), 1);
}

#[test]
fn a_flood_stays_within_the_limit_and_spares_real_connections() {
    let mut player = Player::new("max_connections = 1000");
    let mut asked = Script::connected().client(GET);
    asked.packets.drain(..).for_each(|packet| player.push(&packet, usize::MAX));
    let mut syn = Script::to(81).syn().packets.remove(0);
    for number in 0..1_000_000u32 {
        syn.ends[CLIENT] = Endpoint::v4(number.to_be_bytes(), 1024);
        syn.time += Span::micros(2);
        player.push(&syn, 0);
    }
    assert_eq!(player.tracker.connections(), 1000);
    player.push(&asked.after(2000).server(OK).packets[0], usize::MAX);
    let played = player.finish();
    assert_eq!(played.exchanges(), ["/a 200 2000ms"]);
    assert_eq!((played.totals.connections, played.totals.discards["max_connections"]), (1_000_001, 999_001));
}

#[test]
fn an_eviction_is_no_timeout() {
    let ask = |script: Script, _| script.another().handshake().client(GET);
    let played = (0..50).fold(Script::to(80), ask).after(1000).play_with("max_connections = 10", usize::MAX);
    assert_eq!(played.count("forgotten"), 40);
    assert!(played.seen.exchanges.iter().all(|exchange| exchange.unanswered.is_none()));
}

#[test]
fn idle_connections_are_forgotten_and_not_counted_again() {
    let script = Script::connected().client(GET).server(OK).after(70_000).client(GET).server(OK).after(300);
    let played = script.play_with("idle_timeout = '1m'", usize::MAX);
    assert_eq!(played.events, "attempt accepted arrived opened forgotten opened");
    assert_eq!((played.totals.connections, played.totals.responses), (1, 2));
}

#[test]
fn a_full_server_table_makes_room_only_from_the_long_unused() {
    let script = visit(visit(Script::to(0), 1, 80), 2, 80);
    let played = script.play_with("max_servers = 1", usize::MAX);
    assert_eq!(played.servers(), ["192.0.2.1:80"]);
    assert!(played.totals.discards["max_servers"] > 0);
    assert_eq!(
        visit(script.after(700_000), 3, 80).play_with("max_servers = 1", usize::MAX).servers(),
        ["192.0.2.3:80"]
    );
}

#[test]
fn a_busy_server_takes_the_place_of_a_host_seen_once() {
    let busy = |script, host| (0..20).fold(script, |script: Script, _| visit(script.after(100), host, 80));
    let strangers = (10..50).fold(busy(Script::to(0), 1), |script, host| visit(script.after(50), host, 80));
    let servers = busy(strangers, 2).play_with("max_servers = 4", usize::MAX).servers();
    assert_eq!(servers.len(), 4);
    assert!(
        ["192.0.2.1:80", "192.0.2.2:80"].iter().all(|&busy| servers.contains(&busy.into())),
        "{servers:?}"
    );
}

#[test]
fn open_calls_stay_within_the_budget() {
    let mut player = Player::new("max_buffered = '64KiB'");
    let ask = |script: Script, _| script.another().handshake().client(GET.repeat(100));
    (0..50).fold(Script::to(80), ask).packets.iter().for_each(|packet| player.push(packet, usize::MAX));
    assert!((32 << 10..64 << 10).contains(&player.tracker.buffered()));
    assert_eq!(player.finish().totals.requests, 5000);
}

#[test]
fn a_reset_of_an_older_connection_does_not_end_the_attempt() {
    let mut script = Script::to(80).handshake().another().syn();
    let syn = script.last().clone();
    script = script.reset(CLIENT).after(1000);
    script.last().seq = syn.seq.wrapping_sub(777_777);
    script.packets.push(Packet { time: script.time, ..syn });
    let played = script.syn_ack().ack(CLIENT).client(GET).server(OK).close().play();
    assert_eq!((played.count("unanswered"), played.count("processed")), (1, 1));
}

#[test]
fn what_the_capture_missed_is_no_timeout() {
    let alone = Script::to(80).client(GET);
    let played = alone.clone().after(60_000).play();
    assert_eq!((played.exchanges(), played.totals.one_way), (vec!["/a lost".into()], 1));
    assert_eq!(alone.again_after(300).after(60_000).play().exchanges(), ["/a TimedOut"], "a dead host");

    let thinned = |script: Script, _| script.client(GET).server(OK).missed().ack(CLIENT).after(100);
    let script = (0..100).fold(Script::connected(), thinned).another().handshake().client(GET).ack(SERVER);
    assert_eq!(script.after(60_000).play().exchanges().last().unwrap(), "/a lost");
}

#[test]
fn oversized_heads_and_a_spent_budget_are_counted_and_survived() {
    let field = format!("X: {}\r\n", "y".repeat(1400));
    let script =
        (0..60).fold(Script::connected().client("GET /big HTTP/1.1\r\n"), |script, _| script.client(&field));
    let script = script.client("\r\n").after(4).server(OK).client(GET).server(OK);
    for (settings, limit) in [("", "head_size"), ("max_buffered = '4KiB'", "max_buffered")] {
        let played = script.play_with(settings, usize::MAX);
        assert_eq!(played.exchanges(), ["/big 200 4ms", "/a 200 0ms"]);
        assert_eq!(played.totals.discards, [(limit, 1)].into());
    }
}

#[test]
fn transactions_keep_no_query_session_id_or_credentials() {
    let ask = |script: Script, target| {
        script.client(format!("GET {target} HTTP/1.1\r\nHost: a\r\n\r\n")).after(5).server(OK)
    };
    let script = ["/p?k=1", "/p?k=2", "http://user:secret@a/p?k=3", "/p;jsessionid=4"]
        .into_iter()
        .fold(Script::connected(), ask);
    let mut finished = Vec::new();
    let mut observer = Transactions::new(Recorder::default(), |transaction| finished.push(transaction));
    let mut tracker = Tracker::new(&Settings::default(), &[]);
    for &Packet { time, side, ends, seq, ack, flags, ref payload } in &script.packets {
        let (source, destination, length) = (ends[side], ends[1 - side], payload.len() as u32);
        tracker.handle_segment(
            &Segment { time, source, destination, seq, ack, flags, window: 0, length, payload },
            &mut observer,
        );
    }
    assert_eq!(observer.inner.exchanges.len(), 4);
    for transaction in &finished {
        assert_eq!(
            (transaction.path.as_str(), transaction.host.as_str(), transaction.server),
            ("/p", "a", script.ends[SERVER])
        );
        assert_eq!(
            (transaction.response_time(), transaction.outcome),
            (Some(Span::millis(5)), Outcome::Complete)
        );
    }
    assert_ne!(finished[0].target_hash, finished[1].target_hash);
}
