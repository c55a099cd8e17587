"""The faults of the other files, on other tiers, programs and clients."""

from sites import programs
from sites.network import BOTS
from sites.parts import (
    APP1,
    APP2,
    BLOG,
    EDGE_GRPC,
    EDGE_TLS,
    FPM,
    GET,
    MEMCACHED,
    PAY,
    POSTGRES,
    REDIS,
    REPLICA,
    SHOP,
    WORK,
    dropped,
    frozen,
    haproxy,
    killed,
    lock,
    nginx,
    one_host,
    psql,
    redis,
    reload_nginx,
    run,
    shop,
    turned,
)
from sites.scenario import Scenario, Stream

SCENARIOS = {
    "site-lock-behind-pgbouncer": Scenario(
        "a table is locked in PostgreSQL, four tiers down behind Caddy, the application and PgBouncer",
        shop(5, servers=3, front="caddy", database="pgbouncer", connections=8),
        [Stream(0, 80, 28, SHOP, 443, "http2", pool=5)],
        (POSTGRES,),
        capture_from=4,
        events=((40, run(lock(12))),),
    ),
    "site-uwsgi-cache-blocked": Scenario(
        "one command blocks Redis behind uWSGI, which nginx calls in its own protocol",
        shop(5, front="uwsgi", database="mariadb"),
        [Stream(0, 78, 26, SHOP)],
        (REDIS,),
        events=((40, run(redis("debug", "sleep", "11"))),),
    ),
    "site-late-memcached-killed": Scenario(
        "the capture starts 8 s after memcached was killed",
        shop(CACHE="memcached"),
        [Stream(0, 70, 25, SHOP)],
        (MEMCACHED,),
        ("crash", "restart"),
        fault_at=18,
        capture_from=26,
        events=killed(18, 48, "memcached"),
    ),
    "blog-php-hangs": Scenario(
        "WordPress's php-fpm freezes for 15 s behind nginx",
        lambda site: programs.wordpress(site, 8),
        [Stream(0, 80, 3.5, BLOG, ids=40)],
        (FPM,),
        ("crash", "slow"),
        events=frozen(40, 55, "fpm"),
    ),
    "site-payment-fails": Scenario(
        "the payment service answers 500 to four calls in five, on a site with a replica",
        shop(4, servers=3, front="nginx", database="replica"),
        [Stream(0, 78, 32, [*SHOP, "/checkout"])],
        (PAY,),
        ("error_burst",),
        capture_from=4,
        events=turned(40, 58, "failing", 0.8, "pay"),
    ),
    "site-lossy-cache-link": Scenario(
        "a quarter of the packets to Redis are lost, on a site whose PostgreSQL is under TLS",
        shop(8, front="nginx", database="postgres-tls", FRAGMENTS="2"),
        [Stream(0, 82, 24, SHOP)],
        (REDIS,),
        ("packet_loss",),
        events=dropped(40, 58, "cache", "numgen random mod 4 0"),
    ),
    "site-one-app-slower": Scenario(
        "a bad release makes one of four application servers 25 times slower, and its workers run out",
        shop(3, servers=4, front="nginx", database="mariadb"),
        [Stream(0, 85, 32, SHOP)],
        (APP2,),
        ("process_shortage", "system_shortage", "slow"),
        capture_from=4,
        events=turned(40, 57, "slower", 25, "app2"),
    ),
    "site-scraper-behind-nginx": Scenario(
        "one scraper asks for ordinary product pages, far more often than all other visitors together",
        shop(2, front="nginx", SLOWER="3"),
        [Stream(0, 88, 16, SHOP), Stream(40, 56, 42, ["/product/{n}"], pool=1, sources=(BOTS[1],), judged=False)],
        (APP1, APP2),
        ("process_shortage",),
        client=BOTS[1],
    ),
    "site-healthy-replica-lags": Scenario(
        "the replica pauses its replay for 20 s while a job writes to the primary, and the load doubles",
        shop(8, database="replica"),
        [Stream(0, 75, 20, SHOP), Stream(42, 60, 20, SHOP)],
        capture_from=4,
        events=(
            (
                40,
                run(
                    psql(
                        "select pg_wal_replay_pause()",
                        "select pg_sleep(20)",
                        "select pg_wal_replay_resume()",
                        at=REPLICA,
                    )
                ),
            ),
            (
                41,
                run(
                    psql(*["insert into orders (product) select generate_series(1, 200)", "select pg_sleep(0.8)"] * 20)
                ),
            ),
        ),
    ),
    "edge-http3-bad-gateway": Scenario(
        "the application dies, and Caddy answers 502 to Chromium over HTTP/3",
        one_host(programs.caddy, 30),
        [Stream(0, 78, 18, WORK, 443, "http3", "chromium")],
        (EDGE_TLS,),
        ("error_burst",),
        events=killed(40, 56, "gunicorn-edge"),
    ),
    "edge-node-mixed-queue": Scenario(
        "an HTTP/2 server in Node.js runs out of workers, under curl and h2load together",
        lambda site: programs.node(site, 3),
        [
            Stream(0, 88, 2, WORK, 443, "http2", "curl", pages=2),
            Stream(0, 88, 9, WORK, 443, "http2", "h2load", pool=3),
            Stream(40, 56, 6, WORK, 443, "http2", "curl", pages=6),
        ],
        (EDGE_TLS,),
        ("process_shortage",),
    ),
    "edge-haproxy-application-hangs": Scenario(
        "the application behind HAProxy freezes for 15 s, under Chromium",
        one_host(haproxy, 30),
        [Stream(0, 78, 15, WORK, 443, "http2", "chromium", timeout=8)],
        (EDGE_TLS,),
        ("crash", "process_shortage", "slow"),
        events=frozen(40, 55, "gunicorn-edge"),
    ),
    "edge-grpc-sheds-load": Scenario(
        "a gRPC server admits eight calls at once, and answers a surge with RESOURCE_EXHAUSTED",
        lambda site: programs.grpc(site, 2, 8),
        [Stream(0, 78, 12, GET, 50051, "grpc", pool=3), Stream(40, 57, 65, GET, 50051, "grpc", pool=3)],
        (EDGE_GRPC,),
        ("error_burst", "process_shortage", "socket_shortage"),
    ),
    "edge-healthy-nginx-reloads": Scenario(
        "nginx is reloaded three times under HTTP/2 browsers, and a run of small files follows",
        one_host(nginx, 30),
        [
            Stream(0, 75, 3, WORK, 443, "http2", pages=3, assets=2, think=0.6),
            Stream(48, 62, 4, ["/static/0.css"], 443, "http2", "curl", pages=4),
        ],
        events=tuple((at, reload_nginx) for at in (40, 45, 50)),
    ),
}
