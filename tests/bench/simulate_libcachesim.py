#!/usr/bin/env python3
"""Compares the replacement policies with libCacheSim's, on one node.

    python3 -m venv /tmp/venv && /tmp/venv/bin/pip install libcachesim
    /tmp/venv/bin/python tests/bench/simulate_libcachesim.py [LOG]

LOG is a Common Log Format file, plain or gzip; without one, a log is made up.
The program is target/release/enma, or $ENMA.
"""

import gzip
import json
import os
import random
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

import libcachesim  # type: ignore[import-not-found]

ENMA = os.environ.get("ENMA", "target/release/enma")
CACHEABLE = re.compile(rb'\] "GET +(.*?)(?: +HTTP/\S+)?" 200 ([1-9]\d*)')
MIB = 1 << 20

# Ours, theirs, and how far the hit ratios may differ. Their Size breaks ties in no set order.
PAIRS = [("lru", "LRU", 0.0), ("lfu", "LFU", 0.0), ("lru-size", "Size", 0.002)]


def made_up_log() -> bytes:
    draw = random.Random(1)
    sizes = [int(draw.lognormvariate(9, 1.7)) + 1 for _ in range(5000)]
    items = draw.choices(range(len(sizes)), [rank**-0.8 for rank in range(1, len(sizes) + 1)], k=50_000)
    line = 'a - - [01/Mar/2026:10:00:00 +0000] "GET /{} HTTP/1.1" 200 {}\n'
    return "".join(line.format(item, sizes[item]) for item in items).encode()


def theirs(log: bytes, policy: str, capacity: int) -> float:
    cache: Any = getattr(libcachesim, policy)(cache_size=capacity)
    requests = CACHEABLE.findall(log)
    ids: dict[tuple[bytes, bytes], int] = {}
    hits = 0
    for target, size in requests:
        request = libcachesim.Request(obj_id=ids.setdefault((target, size), len(ids) + 1), obj_size=int(size))
        hits += bool(cache.get(request))
    return hits / len(requests)


def ours(log: bytes, policy: str, capacity: int) -> float:
    flags = f"--json --keep-order --nodes 1 --policy round-robin --cache-policy {policy} --cache-size {capacity} -"
    done = subprocess.run([ENMA, "simulate", *flags.split()], input=log, check=True, stdout=subprocess.PIPE)
    return float(json.loads(done.stdout)["results"][0]["hit_ratio"])


def main() -> None:
    log = Path(sys.argv[1]).read_bytes() if len(sys.argv) > 1 else made_up_log()
    log = gzip.decompress(log) if log.startswith(b"\x1f\x8b") else log
    agreed = True
    print(f"{'policy':10}{'cache':>8}{'enma':>9}{'libCacheSim':>13}")
    for our_name, their_name, tolerance in PAIRS:
        for capacity in (MIB, 4 * MIB, 16 * MIB):
            mine, other = ours(log, our_name, capacity), theirs(log, their_name, capacity)
            agreed &= abs(mine - other) <= tolerance + 1e-12
            print(f"{our_name:10}{capacity // MIB:4} MiB{mine:9.4f}{other:13.4f}")
    sys.exit(0 if agreed else "the hit ratios differ")


if __name__ == "__main__":
    main()
