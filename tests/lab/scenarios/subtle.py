"""Faults that are mild or hidden, and healthy servers that come close to them."""

from signal import SIGCONT, SIGSTOP, SIGTERM

from clients import Stream
from scenario import Scenario, hog
from servers import apache, gunicorn, nginx, node

RENDER = ["/render?wait=15&cpu=22", "/list?wait=15&cpu=12"]
CHARTS = ["/chart?cpu=130", "/pdf?wait=20&cpu=100"]
LIGHT = ["/home?wait=30&cpu=5", "/item?wait=45&cpu=4"]
FORUM = ["/topic?wait=110", "/login?wait=55", "/api/unread?wait=20"]
FORUM_SLOWER = ["/topic?wait=250", "/login?wait=125", "/api/unread?wait=45"]
WARM_UP = Stream(0, 0.1, 400, ["/api/warm?wait=200"], slow_by_design=True)

SCENARIOS = {
    "system-mild-neighbour": Scenario(
        "two other programs share php-fpm's core, which leaves it a little less than it needs",
        nginx(),
        [Stream(0, 60, 21, RENDER)],
        "system_shortage",
        events=((20, hog(2, 22)),),
    ),
    "system-neighbour-few-requests": Scenario(
        "five other programs share the core of an Apache that draws two charts a second",
        apache(40),
        [Stream(0, 75, 1.8, CHARTS, timeout=20)],
        "system_shortage",
        fault_at=30,
        events=((30, hog(5, 22)),),
    ),
    "system-gunicorn-cpu": Scenario(
        "a surge uses up the CPU, so that all 16 of Gunicorn's workers are busy too (25 ms round trips)",
        gunicorn(16),
        [Stream(0, 60, 15, RENDER), Stream(20, 37, 52, RENDER)],
        "system_shortage",
        rtt_ms=25,
    ),
    "system-pooled-cpu": Scenario(
        "a surge uses up php-fpm's CPU behind a balancer with 28 connections",
        nginx(),
        [WARM_UP, Stream(3, 62, 16, RENDER), Stream(25, 40, 52, RENDER)],
        "system_shortage",
        fault_at=25,
        pooled_connections=28,
        capture_from=5,
    ),
    "socket-tls-nginx-connections": Scenario(
        "slow downloads use up the worker_connections of nginx with TLS (35 ms round trips)",
        nginx(connections=96, tls=True),
        [Stream(0, 60, 16, FORUM), Stream(20, 38, 38, ["/download"], slow_by_design=True)],
        "socket_shortage",
        tls=True,
        rtt_ms=35,
    ),
    "socket-tls-websockets": Scenario(
        "WebSockets use up the file descriptors of Node.js with TLS",
        node(open_files=100, tls=True),
        [Stream(0, 65, 12, FORUM), Stream(20, 40, 13, ["/chat"], websocket=12, slow_by_design=True)],
        "socket_shortage",
        tls=True,
    ),
    "process-workers-lost": Scenario(
        "the load is unchanged, but all except 2 of php-fpm's 5 children freeze for 18 s",
        nginx(children=5),
        [Stream(0, 60, 16, ["/topic?wait=170", "/login?wait=130"], timeout=30)],
        "process_shortage",
        workers=2,
        events=((20, lambda s: s.hit(SIGSTOP, s.processes[:1], spare=2)), (38, lambda s: s.hit(SIGCONT))),
    ),
    "process-tls-threads": Scenario(
        "a surge takes all 5 threads of Gunicorn with TLS, on kept connections",
        gunicorn(1, threads=5, tls=True),
        [Stream(0, 60, 6, FORUM, requests=4, think=0.2), Stream(20, 36, 17, FORUM, requests=4, think=0.2)],
        "process_shortage",
        tls=True,
        workers=5,
    ),
    "crash-tls-host-halts": Scenario(
        "the machine of nginx with TLS halts, and the clients' SYNs stop when ARP expires",
        nginx(tls=True),
        [Stream(0, 75, 4, FORUM, requests=3, think=0.5)],
        "crash",
        tls=True,
        static_arp=False,
        events=((20, lambda s: s.host.go_silent()),),
    ),
    "restart-tls-long-path": Scenario(
        "Node.js with TLS is stopped, and started again 16 s later (90 ms round trips)",
        node(tls=True),
        [Stream(0, 60, 5, FORUM, requests=3, think=0.5)],
        "restart",
        tls=True,
        rtt_ms=90,
        events=((20, lambda s: s.tell(SIGTERM)), (36, lambda s: s.start())),
    ),
    "healthy-half-a-core": Scenario(
        "a surge takes Apache from a tenth of its core to about half",
        apache(60),
        [Stream(0, 60, 18, LIGHT), Stream(20, 40, 70, LIGHT)],
    ),
    "healthy-tls-slower-release": Scenario(
        "under TLS, a release makes every page 2.3 times slower, for good",
        nginx(tls=True),
        [
            Stream(0, 25, 6, FORUM, requests=4, think=0.2),
            Stream(25, 75, 6, FORUM_SLOWER, requests=4, think=0.2, slow_by_design=True),
        ],
        fault_at=25,
        tls=True,
    ),
    "healthy-cold-cache-in-a-surge": Scenario(
        "the load triples and a cold cache slows every page for 15 s, but Gunicorn has threads to spare",
        gunicorn(2, threads=24),
        [Stream(0, 22, 18, FORUM), Stream(22, 37, 54, FORUM_SLOWER, slow_by_design=True), Stream(37, 60, 18, FORUM)],
        fault_at=22,
    ),
    "healthy-tls-idle-connections-closed": Scenario(
        "Apache with TLS closes kept connections after 1 s, and readers come who pause for longer",
        apache(100, keepalive_s=1, tls=True),
        [Stream(0, 60, 8, FORUM), Stream(20, 45, 9, FORUM, requests=2, think=1.3, slow_by_design=True)],
        tls=True,
    ),
    "healthy-long-ramp": Scenario(
        "the load creeps up twelvefold, to two thirds of what Gunicorn's threads can do (45 ms round trips)",
        gunicorn(1, threads=9),
        [Stream(0, 90, 8, FORUM), Stream(20, 90, 0, FORUM, ramp_to=88)],
        rtt_ms=45,
    ),
    "healthy-pooled-slow-export": Scenario(
        "behind a balancer with 24 connections, a 2.5 s export starts to hold a third of them",
        nginx(),
        [WARM_UP, Stream(3, 62, 25, FORUM), Stream(25, 50, 3, ["/export?wait=2500"], slow_by_design=True)],
        fault_at=25,
        pooled_connections=24,
        capture_from=5,
    ),
    "healthy-cron-bursts": Scenario(
        "every 8 s, sixty requests for a slow report reach a quiet Node.js at once",
        node(),
        [
            Stream(0, 60, 4, FORUM),
            *(Stream(at, at + 0.1, 600, ["/report?wait=900"], slow_by_design=True) for at in range(20, 56, 8)),
        ],
    ),
    "healthy-tls-silent-clients": Scenario(
        "nginx with TLS gets a flood of connections that say nothing or reset, and slow senders",
        nginx(tls=True),
        [
            Stream(0, 60, 8, FORUM),
            Stream(20, 42, 40, [], requests=0, think=4),
            Stream(20, 42, 20, [], requests=0, reset=True),
            Stream(20, 42, 6, FORUM, trickle=2.5),
        ],
        tls=True,
    ),
}
