"""What one sensor and its Prometheus pay for each server that it watches. Needs root.

One nginx answers on many loopback addresses, each of which gets a request a second on a new connection.
"""

import http.client
import socket
import statistics
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from hosts import CLIENT_CORE, SERVER_CORE, Host
from product import ENMA
from servers import Service, nginx

SIZES = (10, 100, 1000)
WARM_UP, MEASURED = 30, 30


def ask_each(servers: int) -> None:
    for number in range(servers):
        with socket.create_connection((f"127.1.{number // 250}.{1 + number % 250}", 80)) as connection:
            connection.sendall(b"GET /ping.txt HTTP/1.0\r\n\r\n")
            while connection.recv(4096):
                pass


def scrape() -> tuple[dict[str, float], int, float]:
    """The series, their size in bytes, and the seconds that the scrape took."""
    began = time.monotonic()
    with closing(http.client.HTTPConnection("127.0.0.1", 7670)) as connection:
        connection.request("GET", "/metrics")
        text = connection.getresponse().read().decode()
    took = time.monotonic() - began
    lines = (line.rpartition(" ") for line in text.splitlines() if not line.startswith("#"))
    return {name: float(value) for name, _, value in lines}, len(text), took


def load_and_measure(servers: int) -> None:
    began, scrapes = time.monotonic(), []
    for second in range(WARM_UP + MEASURED + 1):
        time.sleep(max(0.0, began + second - time.monotonic()))
        if second >= WARM_UP and second % 5 == 0:
            scrapes.append((time.monotonic(), *scrape()))
        ask_each(servers)
    (first_at, first, _, _), (last_at, last, size, _) = scrapes[0], scrapes[-1]
    if (seen := sum(name.startswith("enma_server_weight") for name in last)) != servers:
        sys.exit(f"enma saw {seen} of {servers} servers")
    cpu = (last["process_cpu_seconds_total"] - first["process_cpu_seconds_total"]) / (last_at - first_at)
    took = statistics.median(scraped[3] for scraped in scrapes)
    print(
        f"{servers:5} servers: {len(last):6} series, {size / 1e6:5.2f} MB in {took * 1e3:4.0f} ms; "
        f"{cpu:5.1%} of a core, {last['process_resident_memory_bytes'] / 2**20:4.0f} MiB"
    )


def trial(servers: int) -> None:
    with tempfile.TemporaryDirectory() as name, closing(Host("fleet")) as host:
        folder = Path(name)
        folder.chmod(0o755)
        Service(host, folder, "0.0.0.0", 80, nginx(children=1))
        watch = [*ENMA, "watch", "--interface", "lo", "--filter", "tcp port 80", "--state-dir", f"{folder}/state"]
        host.start(watch, folder / "enma.log", SERVER_CORE)
        host.await_port(7670)
        print(host.run(f"taskset -c {CLIENT_CORE} {sys.executable} {__file__} {servers}"), end="", flush=True)


if __name__ == "__main__":
    if sys.argv[1:]:  # started again by `trial`, inside the test host
        load_and_measure(int(sys.argv[1]))
    else:
        for size in SIZES:
            trial(size)
