"""Faults and healthy changes that join several of the other files' difficulties in one scenario."""

from signal import SIGCONT, SIGHUP, SIGKILL, SIGSTOP, SIGTERM

from clients import Stream
from scenario import Scenario, hog, stray_arp
from servers import apache, gunicorn, nginx, node

WIKI = ["/article?wait=65", "/history?wait=150", "/api/suggest?wait=12"]
WIKI_SLOWER = ["/article?wait=260", "/history?wait=600", "/api/suggest?wait=48"]
BOOKING = ["/seats?wait=320", "/pay?wait=700"]
THUMBNAILS = ["/thumb?wait=8&cpu=18", "/crop?wait=10&cpu=28"]
INVOICES = ["/invoice?wait=30&cpu=70", "/receipt?wait=15&cpu=45"]
FILES = ["/static/app.css", "/page.html"]
WARM_UP = Stream(0, 0.1, 400, ["/api/warm?wait=200"], slow_by_design=True)

SCENARIOS = {
    "process-uneven-pages": Scenario(
        "a surge of pages whose work differs twelvefold takes all 14 of php-fpm's children",
        nginx(children=14),
        [Stream(0, 55, 40, WIKI), Stream(0, 55, 8, FILES), Stream(20, 34, 200, WIKI)],
        "process_shortage",
        workers=14,
    ),
    "process-few-bookings": Scenario(
        "Apache has 2 workers for half-second pages, and 1.5 requests a second become 6 (55 ms round trips)",
        apache(2),
        [Stream(0, 85, 1.5, BOOKING, timeout=30), Stream(40, 58, 4.5, BOOKING, timeout=30)],
        "process_shortage",
        fault_at=40,
        rtt_ms=55,
        workers=2,
    ),
    "process-pooled-threads": Scenario(
        "a surge takes all 4 of Gunicorn's threads, behind a balancer with 20 connections",
        gunicorn(1, threads=4),
        [WARM_UP, Stream(3, 58, 18, WIKI), Stream(25, 38, 55, WIKI)],
        "process_shortage",
        fault_at=25,
        pooled_connections=20,
        capture_from=6,
        workers=4,
    ),
    "process-tls-impatient": Scenario(
        "a surge takes all 7 of php-fpm's children under TLS, and clients give up after 1.5 s",
        nginx(children=7, tls=True),
        [Stream(0, 55, 8, WIKI, requests=3, think=0.3, timeout=1.5), Stream(20, 36, 36, WIKI, requests=3, timeout=1.5)],
        "process_shortage",
        tls=True,
        workers=7,
    ),
    "process-late-slow-application": Scenario(
        "the capture starts while half-second pages queue for Gunicorn's 6 workers",
        gunicorn(6),
        [Stream(0, 60, 5, BOOKING, timeout=30), Stream(10, 36, 11, BOOKING, timeout=30)],
        "process_shortage",
        fault_at=10,
        capture_from=20,
        allowance=10,
        workers=6,
    ),
    "system-small-pool-cpu": Scenario(
        "a surge uses up the CPU, and with it all 20 of php-fpm's children",
        nginx(children=20),
        [Stream(0, 55, 11, THUMBNAILS), Stream(20, 34, 46, THUMBNAILS)],
        "system_shortage",
    ),
    "system-neighbour-invoices": Scenario(
        "six other programs share the core of a Gunicorn that makes four invoices a second",
        gunicorn(12),
        [Stream(0, 62, 4, INVOICES, timeout=20)],
        "system_shortage",
        fault_at=25,
        events=((25, hog(6, 18)),),
    ),
    "system-apache-neighbour-long-path": Scenario(
        "four other programs share the core of Apache, which serves files too (70 ms round trips)",
        apache(80),
        [Stream(0, 55, 15, THUMBNAILS), Stream(0, 55, 6, FILES)],
        "system_shortage",
        rtt_ms=70,
        events=((20, hog(4, 18)),),
    ),
    "socket-silent-clients": Scenario(
        "connections that say nothing use up Node.js's maxConnections (30 ms round trips)",
        node(max_connections=70),
        [Stream(0, 58, 20, WIKI), Stream(20, 36, 25, [], requests=0, think=7)],
        "socket_shortage",
        rtt_ms=30,
    ),
    "socket-few-requests": Scenario(
        "long polls use up the file descriptors of a Node.js that gets three requests a second",
        node(open_files=60),
        [Stream(0, 70, 3, WIKI), Stream(25, 42, 9, ["/poll?wait=12000"], timeout=30, slow_by_design=True)],
        "socket_shortage",
        fault_at=25,
    ),
    "crash-slow-application-hangs": Scenario(
        "Gunicorn with half-second pages freezes for 15 s (40 ms round trips)",
        gunicorn(2, threads=8),
        [Stream(0, 60, 7, BOOKING)],
        "crash",
        fault_at=25,
        rtt_ms=40,
        events=((25, lambda s: s.hit(SIGSTOP)), (40, lambda s: s.hit(SIGCONT))),
    ),
    "crash-pooled-host-halts": Scenario(
        "the machine of Node.js halts behind a balancer with 8 connections",
        node(),
        [WARM_UP, Stream(3, 45, 22, WIKI)],
        "crash",
        pooled_connections=8,
        capture_from=5,
        events=((20, lambda s: s.host.go_silent()),),
    ),
    "crash-tls-few-requests-hang": Scenario(
        "Apache with TLS gets a visitor a second, and freezes",
        apache(30, keepalive_s=2, tls=True),
        [Stream(0, 55, 1, WIKI, requests=2, think=0.4)],
        "crash",
        fault_at=30,
        tls=True,
        events=((30, lambda s: s.hit(SIGSTOP)), (30, stray_arp(25))),
    ),
    "restart-pooled": Scenario(
        "Node.js is killed behind a balancer with 10 connections, and started again 9 s later",
        node(),
        [WARM_UP, Stream(3, 52, 30, WIKI)],
        "restart",
        pooled_connections=10,
        capture_from=5,
        events=((20, lambda s: s.tell(SIGKILL)), (29, lambda s: s.start())),
    ),
    "restart-lossy-path": Scenario(
        "Apache is stopped, and started again 12 s later, on a path with 60 ms round trips that loses 1% of packets",
        apache(40),
        [Stream(0, 55, 14, WIKI)],
        "restart",
        rtt_ms=60,
        loss=0.01,
        events=((20, lambda s: s.tell(SIGTERM)), (32, lambda s: s.start())),
    ),
    "healthy-slower-release-few-requests": Scenario(
        "a release makes every page four times slower on an Apache with three requests a second",
        apache(40),
        [Stream(0, 35, 3, WIKI), Stream(35, 90, 3, WIKI_SLOWER, slow_by_design=True)],
        fault_at=35,
    ),
    "healthy-slower-release-then-surge": Scenario(
        "a release makes Node.js four times slower, and ten seconds later its load doubles",
        node(),
        [
            Stream(0, 22, 20, WIKI),
            Stream(22, 60, 20, WIKI_SLOWER, slow_by_design=True),
            Stream(32, 50, 20, WIKI_SLOWER, slow_by_design=True),
        ],
        fault_at=22,
    ),
    "healthy-few-bookings-in-bunches": Scenario(
        "php-fpm has room for half-second pages that come in bunches of eight, beside one a second",
        nginx(),
        [Stream(0, 80, 1, BOOKING), *(Stream(at, at + 0.5, 16, BOOKING) for at in range(30, 75, 9))],
        fault_at=30,
    ),
    "healthy-gunicorn-reload": Scenario(
        "Gunicorn replaces its workers gracefully, twice (25 ms round trips)",
        gunicorn(2, threads=10),
        [Stream(0, 55, 15, WIKI)],
        rtt_ms=25,
        events=((20, lambda s: s.tell(SIGHUP)), (36, lambda s: s.tell(SIGHUP))),
    ),
    "healthy-tls-pooled-clients-surge": Scenario(
        "clients that keep their TLS connections to Node.js for twenty requests become five times as many",
        node(tls=True),
        [Stream(0, 55, 1.2, WIKI, requests=20, think=0.1), Stream(20, 40, 5, WIKI, requests=20, think=0.1)],
        tls=True,
    ),
}
