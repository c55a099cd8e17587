"""Other shapes of trouble: threads, slow ramps, impatient clients, long paths."""

from signal import SIGKILL, SIGSTOP

from clients import Stream
from scenario import Scenario
from servers import apache, gunicorn, nginx

BLOG = ["/post?wait=200", "/feed?wait=120", "/api/likes?wait=40"]
TICKETS = ["/seats?wait=80", "/checkout?wait=160"]

SCENARIOS = {
    "process-gunicorn-threads": Scenario(
        "a surge takes all 8 threads of Gunicorn, which goes on accepting connections",
        gunicorn(1, threads=8),
        [Stream(0, 60, 7, BLOG, requests=3, think=0.3), Stream(20, 38, 58, BLOG)],
        "process_shortage",
        workers=8,
    ),
    "process-slow-ramp": Scenario(
        "the load creeps up for 90 s, until it is a tenth over what Apache's 12 workers can do",
        apache(12),
        [Stream(0, 140, 30, TICKETS), Stream(15, 105, 0, TICKETS, ramp_to=82), Stream(105, 115, 82, TICKETS)],
        "process_shortage",
        fault_at=60,
        workers=12,
    ),
    "process-impatient-clients": Scenario(
        "a surge takes all 5 of php-fpm's children, and clients give up after a second",
        nginx(children=5),
        [Stream(0, 65, 14, TICKETS, timeout=1), Stream(20, 36, 42, TICKETS, timeout=1)],
        "process_shortage",
        workers=5,
    ),
    "process-slow-database": Scenario(
        "the load is unchanged, but the database slows fivefold and Apache's 9 workers run out (60 ms round trips)",
        apache(9),
        [
            Stream(0, 20, 24, ["/orders?wait=80"]),
            Stream(20, 38, 24, ["/orders?wait=400"]),
            Stream(38, 65, 24, ["/orders?wait=80"]),
            Stream(0, 65, 5, ["/static/app.css"]),
        ],
        "process_shortage",
        rtt_ms=60,
        workers=9,
    ),
    "process-lossy-long-path": Scenario(
        "a surge takes all 40 of php-fpm's children, on a path with 150 ms round trips that loses 0.3% of packets",
        nginx(children=40),
        [Stream(0, 65, 20, ["/quote?wait=600"]), Stream(20, 38, 75, ["/quote?wait=600"])],
        "process_shortage",
        rtt_ms=150,
        loss=0.003,
        workers=40,
    ),
    "crash-backend-hangs": Scenario(
        "php-fpm freezes behind nginx, which has no other pages to serve; clients give up after 2 s",
        nginx(children=10),
        [Stream(0, 50, 12, BLOG, timeout=2)],
        "crash",
        also=("process_shortage",),
        events=((20, lambda s: s.hit(SIGSTOP, s.processes[:1])),),
    ),
    "restart-gunicorn-killed": Scenario(
        "Gunicorn is killed, and its supervisor starts it again 2 s later (40 ms round trips)",
        gunicorn(2, threads=6),
        [Stream(0, 50, 9, BLOG, requests=3, think=0.3)],
        "restart",
        rtt_ms=40,
        events=((20, lambda s: s.hit(SIGKILL)), (22, lambda s: s.start())),
    ),
}
