"""Captures of real servers under their usual load generators. Recording them needs root and 2.5 GB."""

import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from hosts import CLIENT_CORE, CLIENTS, SERVER, Host, link
from servers import Service, nginx
from sites import network, programs
from sites.recorder import prepare

MOST_SECONDS = 300
BROWSER_HEADERS = [
    "User-Agent: Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0",
    "Accept: text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8",
    "Accept-Language: en-US,en;q=0.5",
    "Accept-Encoding: gzip, deflate, br",
    "Cookie: basket=8f14e45fceea167a5a36dedd4bea2543; theme=dark",
]


@dataclass(frozen=True)
class Site:
    client: Host
    server: Host
    folder: Path


@contextmanager
def two_hosts() -> Iterator[Site]:
    """Two namespaces on a veth pair, and a folder for logs."""
    with tempfile.TemporaryDirectory() as scratch, closing(Host("c")) as client, closing(Host("s")) as server:
        folder = Path(scratch)
        folder.chmod(0o755)
        link(client, server, folder, rtt_ms=0, loss=0, static_arp=True)
        yield Site(client, server, folder)


def serve(site: Site, tls: bool) -> str:
    """Start nginx, and return the URL of a static page."""
    folder = site.folder / ("https" if tls else "http")
    folder.mkdir(mode=0o755)
    Service(site.server, folder, SERVER, 443 if tls else 80, nginx(children=5, tls=tls))
    return f"{folder.name}://{SERVER}/page.html"


Load = tuple[Site, list[str]]  # hosts with the server running, and the command that loads it


def wrk(tls: bool, *options: str) -> Callable[[ExitStack], Load]:
    def start(stack: ExitStack) -> Load:
        site = stack.enter_context(two_hosts())
        return site, ["wrk", "-t1", f"-d{MOST_SECONDS}s", *header_options(), *options, serve(site, tls)]

    return start


def header_options() -> list[str]:
    return [part for header in BROWSER_HEADERS for part in ("-H", header)]


def h2load(stack: ExitStack) -> Load:
    site = stack.enter_context(two_hosts())
    url = serve(site, tls=True).replace("page.html", "static/logo.svg")
    return site, ["h2load", "-c100", "-m4", f"-D{MOST_SECONDS}", *header_options(), url]


def with_program(stack: ExitStack, start: Callable[[network.Site], object]) -> Site:
    """One of the lab's programs, on the host at SERVER."""
    prepare(folder := Path(stack.enter_context(tempfile.TemporaryDirectory())))
    start(site := network.Site(stack, folder, CLIENTS, rtt_ms=0))
    return Site(site.host("outside"), site.host("edge"), folder)


def pgbench(stack: ExitStack) -> Load:
    site = with_program(stack, lambda site: programs.postgres(site, host="edge"))
    database = f"postgresql://postgres@{SERVER}/postgres"
    site.client.run(f"pgbench --initialize {database} 2>{site.folder}/init.log")
    scripts = ["-b", "select-only@9", "-b", "simple-update@1"]
    return site, ["pgbench", "-n", "-c20", f"-T{MOST_SECONDS}", *scripts, database]


def redis_benchmark(stack: ExitStack) -> Load:
    site = with_program(stack, lambda site: programs.redis(site, "edge"))
    options = ["-c", "50", "-P", "16", "-r", "10000", "-d", "32", "-t", "set,get", "-n", "400000", "-l", "-q"]
    return site, ["timeout", str(MOST_SECONDS), "redis-benchmark", "-h", SERVER, *options]


def quic(stack: ExitStack) -> Load:
    site = with_program(stack, programs.caddy)
    (site.folder / "www/static/app.js").write_text("void 0;\n" * 1500)
    visit = f"gtlsclient -q -n 100 --exit-on-all-streams-close {SERVER} 443 https://shop.example/static/app.js"
    return site, ["timeout", str(MOST_SECONDS), "sh", "-c", f"yes | xargs -P4 -I@ {visit}"]


@dataclass(frozen=True)
class Workload:
    name: str
    packets: int
    start: Callable[[ExitStack], Load]

    def capture(self, folder: Path) -> Path:
        """Its file in `folder`, which is recorded on first use."""
        path = folder.resolve() / f"{self.name}.pcap"
        if not path.exists():
            folder.mkdir(parents=True, exist_ok=True)
            self.record(unfinished := path.with_suffix(".part"))
            unfinished.rename(path)
        return path

    def record(self, path: Path) -> None:
        with ExitStack() as stack:
            site, load = self.start(stack)
            tcpdump = ["tcpdump", "-ni", "eth0", "-B", "524288", "-Z", "root", "-c", str(self.packets)]
            tap = site.server.start([*tcpdump, "-w", str(path), "tcp or udp"], site.folder / "tap.log")
            time.sleep(1)
            site.client.start(load, site.folder / "load.log", CLIENT_CORE)
            tap.wait(timeout=MOST_SECONDS + 10)


SHORT_CONNECTIONS = Workload("short-connections", 2_000_000, wrk(False, "-c50", "-H", "Connection: close"))
WORKLOADS = [
    Workload("keep-alive", 600_000, wrk(False, "-c500")),
    SHORT_CONNECTIONS,
    Workload("tls", 400_000, wrk(True, "-c500")),
    Workload("http2-tls", 300_000, h2load),
    Workload("quic", 300_000, quic),
    Workload("pgbench", 600_000, pgbench),
    Workload("redis-pipelined", 400_000, redis_benchmark),
]
