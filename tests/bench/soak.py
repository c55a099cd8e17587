#!/usr/bin/env python3
"""Watch a real nginx for a long time, and see that enma's memory stays flat. It needs root.

The traffic is about 1,000 requests a second: short connections, keep-alive and TLS, each request to
a new path and host so that every table fills.
"""

import argparse
import time
from pathlib import Path

from hosts import CLIENT_CORE
from measure import MEGABYTE, memory_bytes, unless
from product import finish
from watching import Watch
from workloads import Site, serve, two_hosts

MOST_GROWTH_BYTES = 2 * MEGABYTE
LEAST_PACKETS_PER_MINUTE = 60_000


def start_traffic(site: Site, minutes: int) -> None:
    http, https = serve(site, tls=False), serve(site, tls=True)
    wrk = ["wrk", "-t1", f"-d{minutes + 1}m", "-s", str(Path(__file__).with_name("soak.lua"))]
    for options in (["-c20", "-H", "Connection: close", http], ["-c20", http], ["-c10", https]):
        site.client.start([*wrk, *options], site.folder / "wrk.log", CLIENT_CORE)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=20)
    minutes = parser.parse_args().minutes
    heaps = []
    with two_hosts() as site:
        watch = Watch(site)
        watch.attach_scraper()
        start_traffic(site, minutes)
        for minute in range(1, minutes + 1):
            time.sleep(60)
            heap, resident = (memory_bytes(watch.process.pid, field) for field in ("RssAnon", "VmRSS"))
            heaps.append(heap)
            packets = watch.packets()
            sizes = f"{heap / MEGABYTE:5.1f} MB heap {resident / MEGABYTE:5.1f} MB resident"
            print(f"minute {minute:3} {packets:12,} packets {sizes}", flush=True)
        watch.stop()
    grown = heaps[-1] - heaps[(minutes - 1) // 2]
    print(f"the heap grew by {grown / MEGABYTE:.1f} MB in the second half")
    results = {
        "traffic": unless(packets >= minutes * LEAST_PACKETS_PER_MINUTE, f"only {packets} packets"),
        "memory": unless(grown <= MOST_GROWTH_BYTES, f"grew by {grown} bytes"),
    }
    finish(results, "soak targets met")


if __name__ == "__main__":
    main()
