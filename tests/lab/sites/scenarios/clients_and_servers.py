"""HTTP/2 under TLS, HTTP/3 and gRPC between other pairs of clients and servers."""

from sites import programs
from sites.network import Site
from sites.parts import EDGE_GRPC, EDGE_TLS, GET, PROXY, WORK, frozen, haproxy, killed, nginx, one_host, turned
from sites.scenario import Scenario, Stream

SHORTAGE = ("process_shortage",)


def grpc_behind_nginx(site: Site) -> None:
    programs.grpc(site, 3)
    programs.nginx(site, "location / { grpc_pass 127.0.0.1:50051; }", tls=True)


def caching_nginx(site: Site) -> None:
    cache = f"proxy_cache_path {site.folder}/cache keys_zone=pages:1m; proxy_cache pages;"
    programs.nginx(site, PROXY, tls=True, http=cache)


SCENARIOS = {
    "edge-haproxy-h2load-queue": Scenario(
        "workers run out behind HAProxy, under h2load",
        one_host(haproxy, 4),
        [
            Stream(0, 90, 20, WORK, 443, "http2", "h2load", pool=4),
            Stream(40, 58, 36, WORK, 443, "http2", "h2load", pool=3),
        ],
        (EDGE_TLS,),
        SHORTAGE,
    ),
    "edge-nginx-curl-queue": Scenario(
        "the application behind nginx turns six times slower and its workers run out, under curl",
        one_host(nginx, 4),
        [Stream(0, 90, 3.5, WORK, 443, "http2", "curl", pages=3, timeout=15)],
        (EDGE_TLS,),
        ("process_shortage", "system_shortage", "slow"),
        events=turned(40, 58, "slower", 6, "edge"),
    ),
    "edge-caddy-chromium-queue": Scenario(
        "workers run out behind Caddy, on Chromium's one HTTP/2 connection",
        one_host(programs.caddy, 3),
        [Stream(0, 90, 12, WORK, 443, "http2", "chromium"), Stream(40, 56, 29, WORK, 443, "http2", "chromium")],
        (EDGE_TLS,),
        SHORTAGE,
    ),
    "edge-http3-chromium-queue": Scenario(
        "workers run out behind Caddy, on Chromium's one HTTP/3 connection",
        one_host(programs.caddy, 3),
        [Stream(0, 90, 12, WORK, 443, "http3", "chromium"), Stream(40, 56, 29, WORK, 443, "http3", "chromium")],
        (EDGE_TLS,),
        SHORTAGE,
    ),
    "edge-node-hang": Scenario(
        "an HTTP/2 server in Node.js freezes for 18 s, with connections older than the capture",
        lambda site: programs.node(site, 50),
        [Stream(0, 80, 25, WORK, 443, "http2", pool=5)],
        (EDGE_TLS,),
        ("crash",),
        capture_from=4,
        events=frozen(40, 58, "node"),
    ),
    "edge-http3-hang": Scenario(
        "Caddy freezes for 16 s, with HTTP/3 visitors only",
        one_host(programs.caddy, 30),
        [Stream(0, 80, 2.5, WORK, 443, "http3", "aioquic", pages=4, think=0.7, timeout=6)],
        (EDGE_TLS,),
        ("crash",),
        rtt_ms=20,
        events=frozen(40, 56, "caddy"),
    ),
    "edge-haproxy-unavailable": Scenario(
        "the application dies, and HAProxy answers 503 over HTTP/2",
        one_host(haproxy, 30),
        [Stream(0, 80, 24, WORK, 443, "http2", pool=3)],
        (EDGE_TLS,),
        ("error_burst",),
        events=killed(40, 57, "gunicorn-edge"),
    ),
    "edge-grpc-node-internal": Scenario(
        "two fifths of the calls to a gRPC server in Node.js end in INTERNAL after their usual time",
        lambda site: programs.node(site, 50, 50051),
        [Stream(0, 75, 35, GET, 50051, "grpc", pool=3)],
        (EDGE_GRPC,),
        ("error_burst",),
        events=turned(40, 57, "failing", 0.4, "edge"),
    ),
    "edge-grpc-tls-queue": Scenario(
        "a gRPC server's threads run out behind nginx under TLS",
        grpc_behind_nginx,
        [Stream(0, 85, 25, GET, 443, "grpc", pool=4), Stream(40, 55, 58, GET, 443, "grpc", pool=4)],
        (EDGE_TLS,),
        SHORTAGE,
    ),
    "edge-healthy-cache-starts-to-hit": Scenario(
        "nginx's cache starts to hit, so answers to h2load turn instant",
        one_host(caching_nginx, 30),
        [Stream(0, 75, 30, WORK, 443, "http2", "h2load", pool=3, ids=20)],
        events=turned(40, 70, "cacheable", 1, "edge"),
    ),
    "edge-healthy-chromium-polls": Scenario(
        "Chromium opens event streams and long polls beside its pages, through HAProxy",
        one_host(haproxy, 150),
        [
            Stream(0, 80, 14, WORK, 443, "http2", "chromium"),
            Stream(
                40,
                60,
                1.5,
                ["/events", "/work/poll?wait=8000&sigma=0.3"],
                443,
                "http2",
                "chromium",
                timeout=30,
                judged=False,
            ),
        ],
    ),
    "edge-healthy-http3-uploads": Scenario(
        "HTTP/3 visitors begin to upload pictures beside their pages",
        one_host(programs.caddy, 40),
        [
            Stream(0, 75, 2.5, WORK, 443, "http3", "aioquic", pages=4, think=0.7),
            Stream(40, 60, 1, ["/work/upload?wait=250"], 443, "http3", "aioquic", pages=2, upload=60_000, judged=False),
        ],
        rtt_ms=20,
    ),
}
