"""Single servers under the traffic of today's web."""

from sites import programs
from sites.network import BOTS
from sites.parts import EDGE_GRPC, EDGE_TLS, GET, PROXY, WORK, dropped, killed, nginx, one_host, throttled, turned
from sites.programs import caddy
from sites.scenario import Scenario, Stream

SCENARIOS = {
    "edge-healthy-event-streams": Scenario(
        "server-sent events and long polls share HTTP/2 connections with pages",
        one_host(caddy, 300),
        [
            Stream(0, 80, 20, WORK, 443, "http2", pool=3),
            Stream(40, 65, 4, ["/events", "/work/poll?wait=9000"], 443, "http2", pool=3, timeout=40, judged=False),
        ],
    ),
    "edge-healthy-ban": Scenario(
        "the firewall bans eight busy bots, which keep trying",
        one_host(lambda site: programs.nginx(site, PROXY), 80),
        [Stream(0, 80, 15, WORK), Stream(0, 80, 15, WORK, sources=tuple(BOTS), timeout=5, judged=False)],
        events=dropped(40, 85, "edge", "ip saddr 192.0.2.200/29"),
    ),
    "edge-healthy-heavy-tail": Scenario(
        "one URL serves every operation, with a heavy tail, and the mix turns slower",
        one_host(caddy, 200),
        [
            Stream(0, 80, 25, ["/work?wait=40&sigma=1.2"], 443, "http2", pool=2, upload=300, timeout=30),
            Stream(
                40, 65, 25, ["/work?wait=500&sigma=0.9"], 443, "http2", pool=2, upload=300, timeout=30, judged=False
            ),
        ],
    ),
    "edge-healthy-grpc-watches": Scenario(
        "gRPC clients open watches that say nothing for many seconds",
        lambda site: programs.grpc(site, 200),
        [
            Stream(0, 80, 30, GET, 50051, "grpc", pool=2),
            Stream(40, 60, 4, ["/shop.Items/Watch"], 50051, "grpc", pool=2, timeout=60, judged=False),
        ],
    ),
    "edge-http2-shared-queue": Scenario(
        "workers run out behind Caddy, on a CDN's few HTTP/2 connections",
        one_host(caddy, 5),
        [Stream(0, 100, 25, WORK, 443, "http2", pool=2), Stream(40, 60, 45, WORK, 443, "http2", pool=2)],
        (EDGE_TLS,),
        ("process_shortage",),
    ),
    "edge-http2-browsers-queue": Scenario(
        "workers run out behind nginx while browsers still get their files",
        one_host(nginx, 1),
        [
            Stream(0, 100, 1.5, WORK, 443, "http2", pages=3, assets=6, think=1),
            Stream(40, 56, 4.5, WORK, 443, "http2", pages=3, assets=6, think=1),
        ],
        (EDGE_TLS,),
        ("process_shortage",),
        rtt_ms=40,
    ),
    "edge-healthy-http3-surge": Scenario(
        "HTTP/3 visitors triple, and all are served",
        one_host(caddy, 40),
        [
            Stream(0, 75, 2, WORK, 443, "http3", "aioquic", pages=4, assets=2, think=1),
            Stream(40, 60, 4, WORK, 443, "http3", "aioquic", pages=4, assets=2, think=1),
        ],
        rtt_ms=30,
    ),
    "edge-http3-queue": Scenario(
        "workers run out behind Caddy, with HTTP/3 visitors only",
        one_host(caddy, 2),
        [
            Stream(0, 105, 2, WORK, 443, "http3", "aioquic", pages=4, think=1),
            Stream(40, 56, 7, WORK, 443, "http3", "aioquic", pages=4, think=1),
        ],
        (EDGE_TLS,),
        ("process_shortage",),
        rtt_ms=30,
    ),
    "edge-tls-bad-gateway": Scenario(
        "the application dies, and nginx answers 502 under TLS",
        one_host(nginx, 30),
        [Stream(0, 80, 6, WORK, 443, pages=3, think=0.5)],
        (EDGE_TLS,),
        ("error_burst",),
        events=killed(40, 60, "gunicorn-edge"),
    ),
    "edge-grpc-unavailable": Scenario(
        "60% of gRPC calls fail, each with HTTP status 200",
        lambda site: programs.grpc(site, 20),
        [Stream(0, 75, 30, GET, 50051, "grpc", pool=2)],
        (EDGE_GRPC,),
        ("error_burst",),
        events=turned(40, 58, "failing", 0.6, "edge"),
    ),
    "edge-crawler": Scenario(
        "one crawler takes Tomcat's threads",
        lambda site: programs.tomcat(site, 8),
        [
            Stream(0, 85, 20, WORK, 8080),
            Stream(
                40,
                60,
                22,
                ["/work/export/{n}?wait=400"],
                8080,
                sources=(BOTS[3],),
                headers={"user-agent": "ExampleBot/2.1"},
                judged=False,
            ),
        ],
        ("192.0.2.10:8080",),
        ("process_shortage",),
        client=BOTS[3],
    ),
    "edge-cpu-limit": Scenario(
        "a container's CPU limit throttles the application",
        lambda site: programs.gunicorn(site, "edge", 24),
        [Stream(0, 85, 30, ["/work/a?cpu=6&wait=10", "/work/b?cpu=2&wait=5"], 8000)],
        ("192.0.2.10:8000",),
        ("system_shortage", "process_shortage"),
        events=throttled(40, 60, "gunicorn-edge", 0.06),
        needs_the_machine=True,
    ),
}
