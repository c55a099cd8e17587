#!/usr/bin/env python3
"""Time `enma analyze` beside other tools on one core, and with --threads 2 on two.

FOLDER keeps the workloads, which the first run records (root, 1.5 GB). The figure is the least CPU
time of three runs; wall time would wrong argus, which sleeps before it exits.
"""

import argparse
import json
import shlex
import statistics
import subprocess
from pathlib import Path

from measure import MEGABYTE, MEMORY_LIMIT, analysis, least_cost, unless
from product import analyze, finish
from workloads import WORKLOADS, Workload

LEAST_RATIO = 2
FLOW_ANALYSERS = {"argus": "argus -X -r {} -w /dev/null", "tcptrace": "tcptrace -n -l -r {}"}
FOR_SCALE = {"cat": "cat {}", "libpcap": "tcpdump -nr {} -w /dev/null less 1"}
TSHARK = {"tshark": "tshark -nqr {} -z http,stat"}


def race(workload: Workload, capture: Path, with_tshark: bool) -> dict[str, str]:
    tools = FOR_SCALE | FLOW_ANALYSERS | (TSHARK if with_tshark else {})
    commands = {name: [part.format(capture) for part in line.split()] for name, line in tools.items()}
    costs = {}
    for name, argv in (commands | {"enma": analysis(capture)}).items():
        costs[name] = cost = least_cost(argv, runs=1 if name == "tshark" else 3)
        rate, memory = workload.packets / cost.cpu_seconds / 1e6, cost.peak_bytes / MEGABYTE
        print(f"{workload.name:18} {name:9} {cost.cpu_seconds:7.3f} s {rate:6.2f} Mpps {memory:6.0f} MB", flush=True)
    ratio = min(costs[name].cpu_seconds for name in FLOW_ANALYSERS) / costs["enma"].cpu_seconds
    print(f"{workload.name:18} {ratio:.1f} times the faster flow analyser")
    read = analyze(capture)["capture"]["packets"]
    return {
        "speed": unless(read == workload.packets and ratio >= LEAST_RATIO, f"{ratio:.1f} times, {read} packets"),
        "memory": unless(costs["enma"].peak_bytes < MEMORY_LIMIT, f"{costs['enma'].peak_bytes} bytes"),
    }


def answers(argv: list[str]) -> object:
    report = json.loads(subprocess.run(argv, check=True, capture_output=True).stdout)
    servers = [
        (server["server"], server["connections"], [(span["state"], span["from"]) for span in server["states"]])
        for server in report["servers"]
    ]
    return report["totals"], servers


def second_core_gain(capture: Path) -> float:
    """What two unrelated runs gain from two cores. A virtual machine's two may share one real core."""
    run = shlex.join(analysis(capture))
    in_turn, at_once = (
        least_cost(["sh", "-c", f"{run} {joint} {run}; wait"], cores="0,1").wall_seconds for joint in ";&"
    )
    return in_turn / at_once


def compare_threads(workload: Workload, capture: Path) -> tuple[float, str]:
    """The gain from two threads, and the complaint if their answers differ."""
    commands = [analysis(capture, "--threads", count) for count in "12"]
    # In turns, so that a change in the machine's speed meets both alike.
    rounds = [[least_cost(argv, runs=1, cores="0,1").wall_seconds for argv in commands] for _ in range(9)]
    one, two = map(statistics.median, zip(*rounds, strict=True))
    most = second_core_gain(capture)
    print(
        f"{workload.name:18} wall time {one:.3f} s on one thread, {two:.3f} s on two: {one / two:.2f} times "
        f"(two unrelated runs gain {most:.2f})\n"
    )
    return one / two, unless(answers(commands[0]) == answers(commands[1]), "two threads give other counts or states")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tshark", action="store_true", help="time tshark too, which takes a minute")
    options = parser.parse_args()
    results: dict[str, str] = {}
    gains = []
    for workload in WORKLOADS:
        capture = workload.capture(options.folder)
        complaints = race(workload, capture, options.tshark)
        gain, complaints["threads"] = compare_threads(workload, capture)
        gains.append(gain)
        results |= {f"{workload.name} {target}": why for target, why in complaints.items()}
    mean_gain = statistics.geometric_mean(gains)
    results["two threads"] = unless(mean_gain > 1, f"{mean_gain:.2f} times as fast as one, over all workloads")
    finish(results, "offline targets met")


if __name__ == "__main__":
    main()
