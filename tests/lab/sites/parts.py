"""What scenarios are made of: endpoints, pages, layouts of a site, and things to do to it."""

import os
import shlex
import signal
import socket
from signal import SIGCONT, SIGKILL, SIGSTOP, SIGTERM
from typing import Literal

from sites import programs
from sites.network import ADDRESS, Site
from sites.scenario import Action, Events

EDGE_TLS, EDGE_GRPC, FPM = "192.0.2.10:443", "192.0.2.10:50051", "192.0.2.11:9000"
APP1, APP2, APP3 = "192.0.2.11:8000", "192.0.2.12:8000", "192.0.2.13:8000"
POSTGRES, MARIADB, PGBOUNCER, REPLICA = "192.0.2.20:5432", "192.0.2.20:3306", "192.0.2.22:6432", "192.0.2.23:5432"
REDIS, MEMCACHED, PAY, DNS = "192.0.2.21:6379", "192.0.2.21:11211", "192.0.2.30:8000", "192.0.2.53:53"

BROWSE = ["/product/{n}"] * 5 + ["/cart"] * 2
SHOP = [*BROWSE, "/checkout"]
BLOG = ["/?p={n}", "/?p={n}", "/", "/?s=item+{n}"]
WORK = ["/work/home?wait=30", "/work/item/{n}?wait=60", "/work/search?wait=150"]
GET = ["/shop.Items/Get"]
PROXY = "location / { proxy_pass http://127.0.0.1:8000; }"

Database = Literal["postgres", "postgres-tls", "pgbouncer", "replica", "mariadb"]


def start_database(site: Site, database: Database, connections: int) -> dict[str, str]:
    """Start it, and return the application's settings for it. `connections` limits what the application meets."""
    if database == "mariadb":
        programs.mariadb(site, connections)
        return {"DB": "mariadb"}
    if database == "pgbouncer":
        programs.postgres(site)
        programs.pgbouncer(site, connections)
        return {"DB_HOST": ADDRESS["pooler"], "DB_PORT": "6432"}
    programs.postgres(site, connections, tls=database == "postgres-tls")
    if database == "replica":
        programs.replica(site)
        return {"READ_HOST": ADDRESS["replica"]}
    return {}


def start_front(site: Site, front: str, hosts: list[str], tls: bool) -> None:
    backends = [f"{ADDRESS[host]}:8000" for host in hosts]
    upstream = f"upstream app {{ {' '.join(f'server {backend};' for backend in backends)} }}"
    match front:
        case "haproxy":
            programs.haproxy(site, hosts, tls)
        case "caddy":
            programs.caddy(site, " ".join(backends))
        case "nginx":
            forward = "proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;"
            programs.nginx(site, f"location / {{ proxy_pass http://app; {forward} }}", tls, upstream)
        case "uwsgi":
            programs.nginx(site, "location / { include /etc/nginx/uwsgi_params; uwsgi_pass app; }", tls, upstream)


def behind_the_shop(site: Site, memcached: bool = False) -> None:
    (programs.memcached if memcached else programs.redis)(site)
    programs.dns(site)
    programs.gunicorn(site, "pay", 1, 40)


def shop(
    workers: int = 6,
    *,
    servers: int = 2,
    front: Literal["haproxy", "nginx", "caddy", "uwsgi"] = "haproxy",
    tls: bool = False,
    database: Database = "postgres",
    connections: int = 100,
    **settings: str,
) -> Action:
    """A balancer, a pool of application servers, a database, a cache, a payment service and DNS.

    The front `uwsgi` is nginx before uWSGI; the others stand before Gunicorn. `settings` go to apps/shop.py.
    """

    def build(site: Site) -> None:
        where = start_database(site, database, connections)
        behind_the_shop(site, settings.get("CACHE") == "memcached")
        hosts = [f"app{n + 1}" for n in range(servers)]
        for host in hosts:
            if front == "uwsgi":
                programs.uwsgi(site, host, workers, **where, **settings)
            else:
                programs.gunicorn(site, host, workers, 1, **where, **settings)
        start_front(site, front, hosts, tls)

    return build


def one_host(front: Action, threads: int, **settings: str) -> Action:
    """A front server with Gunicorn behind it on loopback, so the mirror sees only the front."""

    def build(site: Site) -> None:
        programs.gunicorn(site, "edge", 1, threads, "127.0.0.1", **settings)
        front(site)

    return build


def nginx(site: Site) -> None:
    programs.nginx(site, PROXY, tls=True)


def haproxy(site: Site) -> None:
    programs.haproxy(site, [], tls=True, options="retries 0")


def one_box(workers: int, tls: bool = False) -> Action:
    """nginx, Gunicorn, PostgreSQL and Redis on one machine, where every caller is 127.0.0.1."""

    def build(site: Site) -> None:
        programs.postgres(site, host="edge")
        programs.redis(site, "edge")
        programs.gunicorn(site, "edge", workers, 1, "127.0.0.1", DB_HOST="127.0.0.1", CACHE_HOST="127.0.0.1")
        programs.nginx(site, PROXY, tls)

    return build


def run(argv: list[str], host: str = "batch", times: int = 1) -> Action:
    return lambda site: [site.start(host, "event", argv) for _ in range(times)]


def repeat(argv: list[str], seconds: float, pause: float) -> list[str]:
    return ["timeout", str(seconds), "sh", "-c", f"while :; do {shlex.join(argv)}; sleep {pause}; done"]


def psql(*statements: str, at: str = POSTGRES) -> list[str]:
    host, port = at.split(":")
    return ["psql", "-h", host, "-p", port, "-U", "postgres", *(f"--command={one}" for one in statements)]


def lock(seconds: float, table: str = "products", at: str = POSTGRES) -> list[str]:
    return psql(f"begin; lock {table}; select pg_sleep({seconds}); commit", at=at)


def mariadb(statement: str) -> list[str]:
    return ["mariadb", "-h", ADDRESS["db"], "shop", "-e", statement]


def redis(*words: str, host: str = "cache") -> list[str]:
    return ["redis-cli", "-h", ADDRESS[host], *words]


def tell(name: str, number: signal.Signals) -> Action:
    """Signal a program and all its children."""
    return lambda site: os.killpg(site.processes[name].pid, number)


def reload_nginx(site: Site) -> None:
    site.processes["nginx"].send_signal(signal.SIGHUP)


def frozen(start: float, end: float, name: str) -> Events:
    return (start, tell(name, SIGSTOP)), (end, tell(name, SIGCONT))


def killed(start: float, end: float, name: str) -> Events:
    return (start, tell(name, SIGKILL)), (end, lambda site: site.start_again(name))


def turned(start: float, end: float, knob: str, value: float, *hosts: str) -> Events:
    """Turn a knob of apps/shop.py, and later turn it back."""
    files = [f"apps/{knob}-{host}" for host in hosts]
    return (
        (start, lambda site: [site.write(file, str(value)) for file in files]),
        (end, lambda site: [(site.folder / file).unlink() for file in files]),
    )


def slow_disk(start: float, end: float, seconds: float, column: str = "seconds") -> Events:
    """The product page's query takes `seconds` in place of 2 ms."""
    return tuple(
        (at, run(psql(f"update disk set {column} = {value}"))) for at, value in ((start, seconds), (end, 0.002))
    )


def dropped(start: float, end: float, host: str, match: str) -> Events:
    """The host's firewall drops the arriving packets that match."""
    wall = f"table inet wall {{ chain c {{ type filter hook input priority 0; {match} drop; }}; }}"
    return (
        (start, lambda site: site.host(host).run(f"nft '{wall}'")),
        (end, lambda site: site.host(host).run("nft delete table inet wall")),
    )


def throttled(start: float, end: float, name: str, share: float) -> Events:
    """A container's CPU limit: the program runs for `share` of every 100 ms."""
    periods = [start + n / 10 for n in range(int((end - start) * 10))]
    return tuple(event for at in periods for event in frozen(at + share / 10, at + 0.099, name))


def set_state(host: str, state: str) -> Action:
    def send(site: Site) -> None:
        with socket.socket(socket.AF_UNIX) as admin:
            admin.connect(str(site.folder / "admin.sock"))
            admin.sendall(f"set server web/{host} state {state}\n".encode())
            admin.recv(99)

    return send


def redeployed(at: float, host: str) -> Events:
    """Drained in HAProxy, stopped, started and put back, in 14 s."""
    return (
        (at, set_state(host, "drain")),
        (at + 2, tell(f"gunicorn-{host}", SIGTERM)),
        (at + 6, lambda site: site.start_again(f"gunicorn-{host}")),
        (at + 14, set_state(host, "ready")),
    )
