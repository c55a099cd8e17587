//! A live sensor on real interfaces, in a network namespace.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use enma::base::time::{Span, TICK, Time};
use enma::sensor::{Handle, Sensor};

use super::{Run, config};
use crate::support::network::{Host, Nginx, wait_until};

const SERVER: &str = "192.0.2.10:80";

/// A sensor on a thread. While its run is borrowed, the sensor is held up at its next tick.
struct Watcher {
    run: Arc<Mutex<Run>>,
    handle: Handle,
    thread: JoinHandle<anyhow::Result<()>>,
}

impl Watcher {
    fn start(host: &Host, interface: &str, settings: &str) -> Self {
        let sensor = host.within(|| Sensor::live(interface, config(settings))).unwrap();
        let (run, handle) = (Arc::<Mutex<Run>>::default(), sensor.handle());
        let (host, shared) = (host.clone(), run.clone());
        let thread = thread::spawn(move || {
            host.enter();
            sensor.run(|tick| {
                shared.lock().unwrap().push(tick);
                ControlFlow::Continue(())
            })
        });
        Self { run, handle, thread }
    }

    fn run(&self) -> MutexGuard<'_, Run> {
        self.run.lock().unwrap()
    }

    #[track_caller]
    fn wait_for_sight(&self, blind: Option<&str>) {
        wait_until(blind.unwrap_or("sight"), || {
            self.run().0.last().is_some_and(|tick| tick.blind.as_deref() == blind)
        });
    }

    fn catch_up(&self) {
        let now = Time::now();
        wait_until("the present", || self.run().0.last().is_some_and(|tick| tick.end > now + TICK));
    }

    fn stop(self) -> Run {
        self.catch_up();
        self.handle.stop();
        self.thread.join().unwrap().unwrap();
        std::mem::take(&mut self.run.lock().unwrap())
    }
}

/// A client, and a server behind its bridge port `port10`, which has no address.
fn site() -> (Host, Nginx) {
    let front = Host::new();
    front.add_bridge("pool", "192.0.2.1");
    let nginx = Nginx::serve(&front.attach("pool", "192.0.2.10"), 80);
    (front, nginx)
}

#[test]
fn an_idle_link_ticks_with_the_wall_clock() {
    let watcher = Watcher::start(&Host::new(), "lo", "");
    wait_until("six ticks", || watcher.run().0.len() >= 6);
    assert!(watcher.run().0.last().unwrap().end <= Time::now());
    let run = watcher.stop();
    assert!(run.0.windows(2).all(|pair| pair[1].end.since(pair[0].end) == TICK));
    assert!(!run.was_blind());
}

#[test]
fn a_port_without_an_address_and_all_interfaces_at_once_count_each_request_once() {
    let (front, _nginx) = site();
    let watchers = [("port10", ""), ("any", ""), ("pool", "capture.threads = 2")]
        .map(|(interface, settings)| Watcher::start(&front, interface, settings));
    (0..20).for_each(|_| drop(front.get(SERVER, "/").unwrap()));
    for watcher in watchers {
        let counts = watcher.stop().counts();
        assert_eq!((counts.attempts, counts.responses), (20, 20));
    }
}

#[test]
fn a_reader_paused_for_seven_seconds_loses_nothing() {
    let (front, _nginx) = site();
    // Twice the usual buffer, so that the test's own pause may overrun on a busy machine.
    let watcher = Watcher::start(&front, "port10", "capture.buffer_size = '64MiB'");
    let load = front.load(SERVER, "/", 50);
    wait_until("traffic", || watcher.run().counts().responses > 10);
    let pause = watcher.run();
    thread::sleep(Duration::from_secs(7));
    drop(pause);
    let answered = load.stop().iter().flatten().count() as u64;
    let run = watcher.stop();
    assert_eq!((run.counts().responses, run.counts().failures(), run.packets().dropped), (answered, 0, 0));
    assert!(!run.was_blind() && run.steps().is_empty());
    let most = run.0.iter().map(|tick| tick.totals.responses).max().unwrap();
    assert!(most < 50, "{most} responses were crowded into one tick");
}

#[test]
fn an_overflowing_buffer_is_a_blind_stretch_with_its_drops_counted() {
    let (front, _nginx) = site();
    let watcher = Watcher::start(&front, "port10", "capture.buffer_size = '1MiB'");
    let _load = front.load(SERVER, "/", 100);
    wait_until("traffic", || watcher.run().counts().responses > 10);
    let pause = watcher.run();
    thread::sleep(Duration::from_secs(3));
    drop(pause);
    let run = watcher.stop();
    assert!(run.packets().dropped > 0 && run.was_blind());
    assert_eq!(run.counts().failures(), 0);
}

#[test]
fn capture_resumes_after_an_interface_was_down_unplugged_or_deleted() {
    let host = Host::new();
    let make = "ip link add mirror type veth peer name far && ip addr add 192.0.2.1/24 dev far";
    let raise = "ip link set mirror up && ip link set far up";
    host.run(make);
    let watcher = Watcher::start(&host, "mirror", "capture.filter = 'udp port 9'");
    for (fault, blind, mend) in [
        ("true", "mirror is down", raise),
        ("ip link set mirror down", "mirror is down", raise),
        ("ip link set far down", "mirror has no link", raise),
        ("ip link del mirror", "mirror no longer exists", &format!("{make} && {raise}")),
    ] {
        host.run(fault);
        watcher.wait_for_sight(Some(blind));
        host.run(mend);
        watcher.wait_for_sight(None);
        let before = watcher.run().packets().packets;
        let socket = host.within(|| std::net::UdpSocket::bind("192.0.2.1:0")).unwrap();
        socket.set_broadcast(true).unwrap();
        wait_until("a packet", || {
            socket.send_to(b"hello", "192.0.2.255:9").unwrap();
            watcher.run().packets().packets > before
        });
    }
    let run = watcher.stop();
    assert!(run.0.windows(2).all(|pair| pair[1].end.since(pair[0].end) <= Span::seconds(1)));
}

#[test]
fn a_reload_changes_the_filter() {
    let (front, _nginx) = site();
    let watcher = Watcher::start(&front, "port10", "capture.filter = 'tcp port 81'");
    front.get(SERVER, "/").unwrap();
    watcher.catch_up();
    assert_eq!(watcher.run().packets().packets, 0);
    watcher.handle.reconfigure(config("capture.filter = 'tcp port 80'"));
    watcher.catch_up();
    front.get(SERVER, "/").unwrap();
    assert_eq!(watcher.stop().counts().responses, 1);
}

#[test]
fn a_wrong_interface_gets_a_list_and_no_privilege_gets_the_fix() {
    let host = Host::new();
    host.add_bridge("pool", "192.0.2.1");
    let error = |name| format!("{:#}", Sensor::live(name, config("")).err().unwrap());
    let wrong = host.within(|| error("eth7"));
    assert!(wrong.contains("no interface \"eth7\"") && wrong.contains("lo (127.0.0.1)"), "{wrong}");
    assert!(wrong.contains("pool"), "{wrong}");
    let refused = host.within(|| {
        caps::clear(None, caps::CapSet::Effective).unwrap();
        error("lo")
    });
    assert!(refused.contains("sudo setcap cap_net_raw+ep /"), "{refused}");
}
