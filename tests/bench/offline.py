#!/usr/bin/env python3
"""Time `enma analyze` beside other tools on one core, and with --threads 2 on two.

FOLDER keeps the workloads, which the first run records (root, 2.5 GB). The tools take turns, and the figure
is each one's least CPU time; wall time would wrong argus, which sleeps before it exits.
"""

import argparse
import json
import subprocess
from pathlib import Path
from typing import Any

from measure import MEGABYTE, MEMORY_LIMIT, analysis, least_costs, unless
from product import finish
from workloads import WORKLOADS, Workload

LEAST_RATIO = 2
PEERS = {
    "softflowd": "softflowd -r {} -m 300000 -d -c none",
    "ndpiReader": "ndpiReader -q -i {}",
    "argus": "argus -X -r {} -w /dev/null",
}
FOR_SCALE = {"cat": "cat {}", "libpcap": "tcpdump -nr {} -w /dev/null less 1"}
SLOW_PEERS = {"tcptrace": "tcptrace -n -l -u -r {}", "tshark": "tshark -nqr {} -z http,stat"}


def commands(tools: dict[str, str], capture: Path) -> dict[str, list[str]]:
    return {name: [part.format(capture) for part in line.split()] for name, line in tools.items()}


def race(workload: Workload, capture: Path, rounds: int, slow_peers: bool) -> dict[str, str]:
    costs = least_costs(commands(FOR_SCALE | PEERS, capture) | {"enma": analysis(capture)}, rounds)
    if slow_peers:
        costs |= least_costs(commands(SLOW_PEERS, capture), rounds=1)
    for name, cost in costs.items():
        rate, memory = workload.packets / cost.cpu_seconds / 1e6, cost.peak_bytes / MEGABYTE
        print(f"{workload.name:18} {name:10} {cost.cpu_seconds:7.3f} s {rate:6.2f} Mpps {memory:6.0f} MB")
    fastest = min(PEERS, key=lambda name: costs[name].cpu_seconds)
    ratio = costs[fastest].cpu_seconds / costs["enma"].cpu_seconds
    print(f"{workload.name:18} {ratio:.1f} times as fast as {fastest}, the fastest peer", flush=True)
    return {
        "speed": unless(ratio >= LEAST_RATIO, f"{ratio:.1f} times as fast as {fastest}"),
        "memory": unless(costs["enma"].peak_bytes < MEMORY_LIMIT, f"{costs['enma'].peak_bytes} bytes"),
    }


def answers(report: dict[str, Any]) -> object:
    return (
        report["totals"],
        [(s["server"], s["connections"], [(t["state"], t["from"]) for t in s["states"]]) for s in report["servers"]],
        [(s["server"], s["calls"], s["errors"]) for s in report.get("services", [])],
        [(i["server"], i["cause"], i["from"]) for i in report["incidents"]],
    )


def compare_threads(workload: Workload, capture: Path, rounds: int) -> dict[str, str]:
    """The gain has no target: wall time on two cores says more about the machine's other work than about enma."""
    runs = {count: analysis(capture, "--threads", count) for count in "12"}
    one, two = (cost.wall_seconds for cost in least_costs(runs, rounds, cores="0,1").values())
    print(f"{workload.name:18} wall time {one:.3f} s on one thread, {two:.3f} s on two: {one / two:.2f} times\n")
    single, double = (json.loads(subprocess.check_output(argv, stderr=subprocess.DEVNULL)) for argv in runs.values())
    read = single["capture"]["packets"]
    return {
        "packets": unless(read == workload.packets, f"read {read} of {workload.packets}"),
        "threads": unless(answers(single) == answers(double), "two threads give other counts or verdicts"),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="the workloads to run; all by default")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--slow-peers", action="store_true", help="time tcptrace and tshark too, once each")
    options = parser.parse_intermixed_args()
    workloads = {workload.name: workload for workload in WORKLOADS}
    if unknown := set(options.names) - workloads.keys():
        parser.error(f"no workload {min(unknown)}; there are: {', '.join(workloads)}")
    results: dict[str, str] = {}
    for name in options.names or workloads:
        capture = workloads[name].capture(options.folder)
        complaints = race(workloads[name], capture, options.rounds, options.slow_peers)
        complaints |= compare_threads(workloads[name], capture, min(options.rounds, 3))
        results |= {f"{name} {target}": why for target, why in complaints.items()}
    finish(results, "offline targets met")


if __name__ == "__main__":
    main()
