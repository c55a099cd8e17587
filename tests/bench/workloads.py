"""Three captures of a real nginx under wrk. Recording them needs root and 1.5 GB."""

import signal
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from hosts import CLIENT_CORE, SERVER, Host, link
from servers import Service, nginx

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


@dataclass(frozen=True)
class Workload:
    name: str
    packets: int
    tls: bool
    wrk_options: tuple[str, ...]

    def capture(self, folder: Path) -> Path:
        """Its file in `folder`, which is recorded on first use."""
        path = folder.resolve() / f"{self.name}.pcap"
        if not path.exists():
            folder.mkdir(parents=True, exist_ok=True)
            self.record(unfinished := path.with_suffix(".part"))
            unfinished.rename(path)
        return path

    def record(self, path: Path) -> None:
        with two_hosts() as site:
            url = serve(site, self.tls)
            tcpdump = ["tcpdump", "-ni", "eth0", "-B", "524288", "-Z", "root", "-c", str(self.packets)]
            tap = site.server.start([*tcpdump, "-w", str(path), "tcp"], site.folder / "tap.log")
            time.sleep(1)
            headers = [part for header in BROWSER_HEADERS for part in ("-H", header)]
            wrk = ["wrk", "-t1", "-d300s", *headers, *self.wrk_options, url]
            load = site.client.start(wrk, site.folder / "wrk.log", CLIENT_CORE)
            tap.wait(timeout=310)
            load.send_signal(signal.SIGINT)


SHORT_CONNECTIONS = Workload("short-connections", 2_000_000, False, ("-c50", "-H", "Connection: close"))
WORKLOADS = [
    Workload("keep-alive", 600_000, False, ("-c500",)),
    SHORT_CONNECTIONS,
    Workload("tls", 400_000, True, ("-c500",)),
]
