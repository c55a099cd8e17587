#!/usr/bin/env python3
"""Repeats the experiments of docs/internals/papers.md, printing each command and its results.

    tests/bench/simulate_claims.py affinity flex
    tests/bench/simulate_claims.py --epa epa-http.gz --nasa nasa.log.gz lard prord
    tests/bench/simulate_claims.py duplicated-hash     # 35 million requests: 2 GiB, and a long wait

The program is target/release/enma, or $ENMA.
"""

import argparse
import json
import os
import subprocess
from collections.abc import Callable, Iterator

ENMA = os.environ.get("ENMA", "target/release/enma")
DAY = 86_400

# The flags of one `enma simulate`, and the fields of its results to show.
Experiments = Iterator[tuple[str, str]]


def affinity(_: argparse.Namespace) -> Experiments:
    """The request rate and the mean size are those of the paper's third trace."""
    common = (
        "--model bunt --synthetic rate=93.3,median-size=1856 --cache-policy lfu --cache-size 16MiB "
        "--warm-up 14% --no-throughput"
    )
    balance = "nodes policy lbm_bandwidth lbm_requests"
    yield f"{common} --policy least-load,round-robin --nodes 2,4,8,16,32", balance
    for nodes in (4, 8, 16, 32):
        rate = f"{1400 / nodes}KiB/s"
        bandwidths = f"--server-bandwidth {rate} --request-bandwidth {rate}"
        yield f"{common} --policy least-load,round-robin --nodes {nodes} {bandwidths}", balance
    for name in ("load-affinity", "load-affinity-hash"):
        policies = ",".join(f"{name}:epsilon={epsilon}" for epsilon in (0, 20, 40, 60, 80, 100, "inf"))
        yield f"{common} --nodes 2 --policy {policies}", f"{balance} hit_ratio"
    yield f"{common} --nodes 2 --policy round-robin-affinity", f"{balance} hit_ratio"


def flex(_: argparse.Namespace) -> Experiments:
    """The counts and the working set are those of the paper's months. With zipf=1.3, so is the locality."""
    for zipf in (1.3, 0.8):
        workload = f"requests=1.7e6,objects=18000,sites=80,median-size=16KiB,max-size=15MB,zipf={zipf}"
        methods = ",".join(f"flex:method={name}" for name in ("simple", "simple+", "advanced", "advanced+"))
        flags = f"--model flex --synthetic {workload} --load max --cache-size 16MiB,64MiB,128MiB"
        yield f"{flags} --policy round-robin,{methods}", "cache_size_bytes policy throughput hit_ratio"


def lard(logs: argparse.Namespace) -> Experiments:
    common = f"--model prord --load max --keep-alive 0s --nodes 2,4,8,16 --cache-size 1MiB {logs.epa}"
    fields = "nodes policy cache_policy hit_ratio requests_by_node"
    yield f"{common} --policy round-robin,lard,ppbl --cache-policy greedy-dual-size", fields
    yield f"{common} --policy ppbl --cache-policy lru", fields


def prord(logs: argparse.Namespace) -> Experiments:
    """Eight caches hold 30% of each site, as in the paper."""
    alone = [
        "prord:prefetch=off:replication=off",
        "prord:bundles=off:replication=off",
        "prord:bundles=off:prefetch=off",
    ]
    fields = "policy throughput hit_ratio handoffs"
    for log, cache in ((logs.nasa, "4.1MiB"), (logs.epa, "4.5MiB")):
        common = f"--model prord --load max --nodes 8 --cache-size {cache} {log}"
        yield f"{common} --policy round-robin,lard,prord,{','.join(alone)}", fields
        yield f"{common} --policy lard --per-connection", fields


def duplicated_hash(arguments: argparse.Namespace) -> Experiments:
    """Each node's own clients send 100,000 requests a day, and all caches together hold 64 GB."""
    scale = arguments.scale
    failures = f"--mtbf {50 * DAY * scale:.0f}s --mttr {DAY * scale:.0f}s"
    for nodes in (16, 4, 32):
        law = f"top={50_000 * scale**0.66:.0f},zipf=0.66"
        workload = f"{law},median-size=1480,sigma=1.7,rate={nodes * 100_000 / DAY:.2f}"
        schemes = "icp,duplicated-hash"
        if nodes == 16:
            schemes += ",stand-alone,robust-hash,duplicated-hash:local-caching=on,duplicated-hash:copy-factor=0"
        yield (
            f"--synthetic {workload} --nodes {nodes} --cache-size {64_000 * scale / nodes:g}MB {failures} "
            f"--policy client-hash --cooperation {schemes} --keep-alive 0s --no-throughput --threads 1",
            "nodes cooperation measured_requests hit_ratio displaced_hit_ratio peer_bytes",
        )


CLAIMS: dict[str, Callable[[argparse.Namespace], Experiments]] = {
    "affinity": affinity,
    "flex": flex,
    "lard": lard,
    "prord": prord,
    "duplicated-hash": duplicated_hash,
}


def show(flags: str, fields: str) -> None:
    print(f"\n$ enma simulate {flags}\n{fields}", flush=True)
    done = subprocess.run([ENMA, "simulate", "--json", *flags.split()], check=True, stdout=subprocess.PIPE)
    for result in json.loads(done.stdout)["results"]:
        values = (result[field] for field in fields.split())
        print(*(f"{value:.3f}" if isinstance(value, float) else value for value in values), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("claims", nargs="+", choices=CLAIMS)
    parser.add_argument("--epa", default="epa-http.log.gz", help="the EPA-HTTP log")
    parser.add_argument("--nasa", default="nasa.log.gz", help="the first 20,000 lines of NASA's August 1995")
    parser.add_argument("--scale", type=float, default=1, help="shrinks duplicated-hash: requests, caches and times")
    arguments = parser.parse_args()
    for claim in arguments.claims:
        for flags, fields in CLAIMS[claim](arguments):
            show(flags, fields)


if __name__ == "__main__":
    main()
