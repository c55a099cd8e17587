"""Sites with poolers, replicas, other protocols, and faults that point at the wrong tier."""

from sites import programs
from sites.network import ADDRESS, BOTS, Site
from sites.parts import (
    APP1,
    APP2,
    APP3,
    MARIADB,
    MEMCACHED,
    PAY,
    PGBOUNCER,
    POSTGRES,
    REDIS,
    REPLICA,
    SHOP,
    behind_the_shop,
    frozen,
    killed,
    lock,
    mariadb,
    psql,
    redis,
    run,
    shop,
    slow_disk,
    turned,
)
from sites.scenario import Scenario, Stream


def one_with_its_own_cache(site: Site) -> None:
    programs.postgres(site)
    behind_the_shop(site)
    programs.redis(site, "cache2")
    for host, cache in (("app1", "cache"), ("app2", "cache"), ("app3", "cache2")):
        programs.gunicorn(site, host, 5, CACHE_HOST=ADDRESS[cache])
    programs.haproxy(site, ["app1", "app2", "app3"])


CRAWLER = {"user-agent": "ExampleBot/2.1", "x-forwarded-for": "198.51.100.7"}

SCENARIOS = {
    "site-pgbouncer-pool-full": Scenario(
        "a job sits idle in transactions that hold all of PgBouncer's pool; PostgreSQL is well",
        shop(database="pgbouncer", connections=5),
        [Stream(0, 80, 30, SHOP)],
        (PGBOUNCER,),
        capture_from=4,
        events=((40, run(psql("begin", "select 1", "\\! sleep 15", "commit", at=PGBOUNCER), times=5)),),
    ),
    "site-replica-slow": Scenario(
        "reads on the replica go from 2 ms to 800 ms; the primary is well",
        shop(4, servers=3, front="nginx", database="replica"),
        [Stream(0, 85, 30, SHOP)],
        (REPLICA,),
        capture_from=4,
        events=slow_disk(40, 58, 0.8, "replica_seconds"),
    ),
    "site-query-for-each-row": Scenario(
        "a release makes 90 queries for a page in place of 2; each is as fast as ever",
        shop(2),
        [Stream(0, 85, 28, SHOP)],
        (APP1, APP2),
        events=turned(40, 58, "rows", 89, "app1", "app2"),
    ),
    "site-two-faults": Scenario(
        "the payment service is killed while one of three application servers freezes",
        shop(servers=3),
        [Stream(0, 85, 36, SHOP)],
        (PAY, APP3),
        ("crash", "restart"),
        events=(*killed(40, 60, "gunicorn-pay"), *frozen(41, 58, "gunicorn-app3")),
    ),
    "site-late-table-lock": Scenario(
        "the capture starts 12 s into a table lock, which statements leave by a timeout of 2 s",
        shop(8, front="nginx", PGOPTIONS="--statement_timeout=2000"),
        [Stream(0, 80, 20, SHOP)],
        (POSTGRES,),
        fault_at=18,
        capture_from=30,
        events=((18, run(lock(36))),),
    ),
    "site-busy-cache-stutters": Scenario(
        "Redis takes 2,000 calls a second, and a job's slow commands hold it nine tenths of the time",
        shop(5, FRAGMENTS="68"),
        [Stream(0, 80, 45, SHOP, pool=8)],
        (REDIS,),
        capture_from=4,
        events=((40, run(redis("-r", "32", "-i", "0.02", "debug", "sleep", "0.45"))),),
    ),
    "site-postgres-tls-lock": Scenario(
        "a table is locked in a PostgreSQL under TLS, whose connections are older than the capture",
        shop(database="postgres-tls"),
        [Stream(0, 80, 30, SHOP)],
        (POSTGRES,),
        capture_from=5,
        events=((40, run(lock(13))),),
    ),
    "site-uwsgi-surge": Scenario(
        "a surge takes the workers of uWSGI, which nginx calls in its own protocol",
        shop(2, front="uwsgi", SLOWER="3"),
        [Stream(0, 85, 16, SHOP), Stream(40, 56, 48, SHOP)],
        (APP1, APP2),
        ("process_shortage",),
    ),
    "site-mariadb-full": Scenario(
        "a job takes all of MariaDB's connections",
        shop(database="mariadb", connections=14, CONNECT="each"),
        [Stream(0, 75, 18, SHOP)],
        (MARIADB,),
        ("socket_shortage",),
        events=tuple((at, run(mariadb(f"select sleep({57 - at})"), times=n)) for at, n in ((40, 16), (41, 3))),
    ),
    "site-memcached-stopped": Scenario(
        "memcached is stopped by a signal for 14 s",
        shop(front="nginx", CACHE="memcached"),
        [Stream(0, 80, 30, SHOP)],
        (MEMCACHED,),
        ("crash", "slow"),
        capture_from=4,
        events=frozen(40, 54, "memcached"),
    ),
    "site-crawler-behind-proxy": Scenario(
        "a crawler that forges X-Forwarded-For takes every worker, through HAProxy under TLS",
        shop(4, tls=True),
        [
            Stream(0, 90, 20, SHOP, 443, "http2", pool=12),
            Stream(
                40,
                58,
                14,
                ["/export/{n}?wait=600"],
                443,
                "http2",
                pool=1,
                sources=(BOTS[5],),
                headers=CRAWLER,
                judged=False,
            ),
        ],
        (APP1, APP2),
        ("process_shortage",),
        client=BOTS[5],
    ),
    "site-one-server-waits": Scenario(
        "one of three application servers has a Redis of its own, which one command blocks for 14 s",
        one_with_its_own_cache,
        [Stream(0, 80, 36, SHOP)],
        (f"{ADDRESS['cache2']}:6379",),
        events=((40, run(redis("debug", "sleep", "14", host="cache2"))),),
    ),
    "site-healthy-slower-database": Scenario(
        "a query behind PgBouncer goes from 2 ms to 14 ms while the load grows by half; no visitor can tell",
        shop(8, database="pgbouncer", connections=10),
        [Stream(0, 75, 24, SHOP), Stream(40, 62, 12, SHOP)],
        capture_from=4,
        events=slow_disk(40, 62, 0.014),
    ),
    "site-healthy-jobs-collide": Scenario(
        "jobs on an application server wait 20 s for each other's lock, and another's statements fail",
        shop(),
        [Stream(0, 75, 30, SHOP)],
        events=(
            (40, run(lock(20, "archive"))),
            (41, run(psql("select * from archive"), "app1", times=5)),
            (42, run(psql(*["insert into archive values (1)", "select 1/0", "\\! sleep 0.3"] * 25), "app2")),
        ),
    ),
    "site-healthy-cache-restart": Scenario(
        "Redis is down for 8 s, and the application does without it",
        shop(front="nginx", CACHE_OPTIONAL="yes"),
        [Stream(0, 75, 30, SHOP)],
        planned=(REDIS,),
        events=killed(40, 48, "redis-cache"),
    ),
}
