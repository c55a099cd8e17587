"""Captures that begin when the trouble, or the harmless load, is already there."""

from signal import SIGSTOP

from clients import Stream
from scenario import Scenario
from servers import apache, gunicorn, nginx, node

NEWS = ["/article?wait=90", "/article?wait=90", "/comments?wait=50", "/static/logo.svg"]
SLOW = ["/report?wait=1500", "/search?wait=800"]

SCENARIOS = {
    "process-late-growing-queue": Scenario(
        "the capture starts while the queue for Apache's 4 workers grows",
        apache(4),
        [Stream(0, 65, 20, NEWS), Stream(10, 38, 58, NEWS)],
        "process_shortage",
        fault_at=10,
        capture_from=18,
        allowance=10,
        workers=4,
    ),
    "process-late-standing-queue-tls": Scenario(
        "the capture starts when Gunicorn's 2 workers and its backlog are full, under TLS",
        gunicorn(2, backlog=32, tls=True),
        [Stream(0, 70, 9, NEWS), Stream(10, 42, 34, NEWS)],
        "process_shortage",
        fault_at=10,
        capture_from=22,
        allowance=10,
        tls=True,
        workers=2,
    ),
    "socket-late-nginx": Scenario(
        "the capture starts when slow downloads already hold nginx's worker_connections",
        nginx(connections=48),
        [Stream(0, 60, 20, NEWS), Stream(10, 38, 28, ["/download"], slow_by_design=True)],
        "socket_shortage",
        fault_at=10,
        capture_from=18,
        allowance=10,
    ),
    "crash-late-hang": Scenario(
        "the capture starts when Apache is already frozen",
        apache(20),
        [Stream(0, 45, 10, NEWS)],
        "crash",
        fault_at=10,
        capture_from=15,
        allowance=10,
        events=((10, lambda s: s.hit(SIGSTOP)),),
    ),
    "healthy-late-slow-and-busy": Scenario(
        "the capture starts in the middle of a heavy load of slow pages, which Node.js takes with ease",
        node(),
        [Stream(0, 55, 12, SLOW, requests=4, think=0.3)],
        capture_from=12,
    ),
}
