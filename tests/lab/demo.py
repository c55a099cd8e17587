"""Record the capture that `make demo` replays. Needs root.

usage: demo.py OUT.pcap.zst

Four servers share a shop's traffic evenly. A sale triples it for 20 s. Three take that in their
stride; the third has too few workers, queues, and recovers when the sale ends.
"""

import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

from clients import Plan, Stream, start_load
from hosts import Host
from servers import Service, apache, nginx
from tap import Tap

SERVERS = {"192.0.2.11": nginx(), "192.0.2.12": nginx(), "192.0.2.13": apache(4), "192.0.2.14": apache(40)}
SALE_FROM, SALE_TO, END = 14, 34, 80
PRODUCTS = [f"/products/{number}?wait=180" for number in (1042, 2318, 7750)]
SHOP = [*PRODUCTS, "/?wait=60", "/search?wait=260", "/cart?wait=110", "/static/app.css", "/static/logo.svg"]
SALE = [*PRODUCTS, "/cart?wait=110", "/checkout?wait=340"]
API = ["/v1/stock/1042?wait=30", "/v1/orders?wait=80"]
STREAMS = [
    Stream(0, END, 8, SHOP, timeout=15),
    Stream(0, END, 2, API, timeout=15, site="api.shop.example"),
    Stream(0, END, 0.2, ["/favicon.ico?status=404"], timeout=15),
    Stream(SALE_FROM, SALE_TO, 19, SALE, timeout=15),
]


def record(out: Path) -> None:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        front = stack.enter_context(closing(Host("front")))
        front.run("ip link add pool type bridge && ip addr add 192.0.2.1/24 dev pool && ip link set pool up")
        for n, (address, commands) in enumerate(SERVERS.items()):
            host = stack.enter_context(closing(Host(f"s{n}")))
            front.run(f"ip link add s{n} type veth peer name eth0 netns {host.name} && ip link set s{n} master pool up")
            host.run(f"ip addr add {address}/24 dev eth0 && ip link set eth0 up")
            (folder / address).mkdir()
            Service(host, folder / address, address, 80, commands)
        tap, zero = Tap(front, "pool", folder), time.time() + 3
        loads = [
            start_load(front, folder / address, Plan(STREAMS, address, 80, False, zero, seed, ["192.0.2.1"]))
            for seed, address in enumerate(SERVERS)
        ]
        if any(load.wait() for load in loads):
            sys.exit("a load generator failed")
        tap.stop()
        tap.compress_to(out, level=19)


if __name__ == "__main__":
    record(Path(sys.argv[1]))
