"""Behind a balancer that keeps a few connections open, so that the capture holds no SYN."""

from signal import SIGSTOP

from clients import Stream
from scenario import Scenario, stray_arp
from servers import nginx

API = ["/api/orders?wait=60", "/api/users?wait=30", "/api/search?wait=90"]
# Makes the balancer open all its connections before the capture starts.
WARM_UP = Stream(0, 0.1, 300, ["/api/warm?wait=200"], slow_by_design=True)


def steady(rate: float) -> Stream:
    return Stream(3, 65, rate, API)


SCENARIOS = {
    "process-pooled": Scenario(
        "a surge takes all 3 of php-fpm's children, behind a balancer with 16 connections",
        nginx(children=3),
        [WARM_UP, steady(18), Stream(25, 43, 42, API)],
        "process_shortage",
        fault_at=25,
        pooled_connections=16,
        capture_from=5,
        workers=3,
    ),
    "crash-pooled-hang": Scenario(
        "nginx freezes behind a balancer with 6 connections, which then all wait",
        nginx(),
        [WARM_UP, steady(30)],
        "crash",
        fault_at=25,
        pooled_connections=6,
        capture_from=5,
        events=(
            (0, stray_arp(70)),
            (25, lambda s: s.hit(SIGSTOP)),
        ),
    ),
    "healthy-pooled-surge": Scenario(
        "nginx takes five times its usual load from a balancer with 12 connections",
        nginx(),
        [WARM_UP, steady(22), Stream(25, 45, 88, API)],
        fault_at=25,
        pooled_connections=12,
        capture_from=5,
    ),
}
