//! Where a client's time goes.

use enma::sensor::window::Counts;

use super::script::{CLIENT, GET, OK, SERVER, Script};

const POST: &str = "POST /a HTTP/1.1\r\nHost: shop.example\r\nContent-Length: 2\r\n\r\n";

/// With the tap at the server, and the client 40 ms away.
fn connected() -> Script {
    Script::to(80).syn().syn_ack().after(40).ack(CLIENT)
}

fn counts(script: Script) -> Counts {
    script.play().seen.counts
}

/// Milliseconds of the server, distance, loss and the client.
fn split(script: Script) -> [i64; 4] {
    counts(script).waits().0.map(|span| (span.as_seconds() * 1000.0).round() as i64)
}

#[test]
fn neither_a_delayed_ack_nor_the_time_between_requests_is_a_wait() {
    let exchange =
        |script: Script| script.client(GET).after(100).server(OK).after(240).ack(CLIENT).after(3000);
    assert_eq!(split(exchange(exchange(connected())).close()), [200, 120, 0, 0]);
}

#[test]
fn a_repeated_response_is_loss() {
    let script = connected().client(GET).after(10).server(OK).again_after(240).after(40).ack(CLIENT);
    assert_eq!(split(script), [10, 80, 240, 0]);
}

#[test]
fn a_slow_upload_is_the_clients() {
    let script = connected().client(POST).after(540).client("a").after(540).client("b");
    assert_eq!(split(script.after(10).server(OK).after(40).ack(CLIENT)), [10, 160, 0, 1000]);
}

#[test]
fn a_client_that_gives_up_has_waited_for_the_server_until_then() {
    let script = connected().client(GET).after(5000).fin(CLIENT).after(9000).server(OK);
    assert_eq!(split(script), [5000, 40, 0, 0]);
}

#[test]
fn a_syn_that_the_server_ignored_is_its_own_fault_and_a_lost_answer_is_not() {
    let finish = |script: Script| script.after(40).ack(CLIENT).client(GET).server(OK).after(40).ack(CLIENT);
    let ignored = finish(Script::to(80).syn().again_after(1000).syn_ack());
    assert_eq!((split(ignored.clone()), counts(ignored).repeated_syns), ([1000, 80, 0, 0], 1));
    assert_eq!(split(finish(Script::to(80).syn().syn_ack().again_after(1000))), [0, 80, 1000, 0]);
}

#[test]
fn a_port_check_is_nobodys_wait() {
    assert_eq!(split(connected().reset(CLIENT)), [0; 4]);
}

#[test]
fn a_client_that_has_vanished_is_no_black_hole() {
    let page = format!("HTTP/1.1 200 OK\r\nContent-Length: 1300\r\n\r\n{}", "x".repeat(1300));
    let mut script = connected().client(GET).server(page);
    for pause in [200, 400, 800, 1600] {
        script = script.again_after(pause);
    }
    let vanished = counts(script.clone());
    assert_eq!((vanished.mtu_black_holes, vanished.undelivered), (0, 1));

    let unacknowledged = script.last().seq;
    let mut script = script.after(500).fin(CLIENT);
    script.last().ack = unacknowledged;
    let stuck = counts(script);
    assert_eq!((stuck.mtu_black_holes, stuck.undelivered), (1, 1));
}

#[test]
fn a_response_in_flight_at_the_captures_end_has_not_failed() {
    assert_eq!(counts(connected().client(GET).ack(SERVER).server(OK)).undelivered, 0);
}
