"""Run real servers into known faults and record the wire beside them. Needs root.

Writes NAME.pcap.zst and its label NAME.json for each scenario that FOLDER lacks.
"""

import argparse
import json
import os
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from clients import Plan, read_attempts, start_load, start_pooling_balancer
from hosts import CLIENT_CORE, CLIENTS, HERE, SERVER, Host, link
from scenario import Scenario, load_scenarios
from servers import Service
from tap import Spoiled, Tap
from truth import InsideView, label

TRIES = 3
# Seconds after the fault at which the server's machine is looked at.
INSIDE_SAMPLES = (3, 6, 9)


def play(timeline: list[tuple[float, Callable[[], object]]], zero: float) -> None:
    for at, action in sorted(timeline, key=lambda event: event[0]):
        time.sleep(max(0.0, zero + at - time.time()))
        action()


def record(scenario: Scenario, stem: Path, seed: int) -> None:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        client, server = (stack.enter_context(closing(Host(name))) for name in "cs")
        link(client, server, folder, scenario.rtt_ms, scenario.loss, scenario.static_arp)
        service = Service(server, folder, SERVER, scenario.port, scenario.server)
        plan = Plan(scenario.streams, SERVER, scenario.port, scenario.tls, time.time() + 4, seed, CLIENTS)
        if scenario.pooled_connections:
            start_pooling_balancer(client, folder, f"{SERVER}:{scenario.port}", scenario.pooled_connections)
            plan.server, plan.sources = "127.0.0.1", ["127.0.0.1"]
        load = start_load(client, folder, plan)

        inside = InsideView(service)
        taps: list[Tap] = []
        play(
            [
                (scenario.capture_from or -2, lambda: taps.append(Tap(server, "eth0", folder))),
                *((at, partial(action, service)) for at, action in scenario.events),
                *(
                    (tool.start, partial(client.start, tool.argv, folder / "tools.log", CLIENT_CORE))
                    for tool in scenario.tools
                ),
                *((scenario.fault_at + after, inside.sample) for after in INSIDE_SAMPLES),
            ],
            plan.zero,
        )
        if load.wait():
            raise Spoiled((folder / "load.log").read_text())
        taps[0].stop()
        truth = label(scenario, read_attempts(folder), plan.zero, inside)
        taps[0].compress_to(stem.with_suffix(".pcap.zst"))
        stem.with_suffix(".json").write_text(json.dumps(truth, indent=1) + "\n")


def record_until_clean(options: argparse.Namespace, name: str) -> bool:
    scenario = load_scenarios(options.scenarios)[name]
    for _ in range(TRIES):
        try:
            record(scenario, options.folder / name, options.seed)
        except Spoiled as why:
            print(f"{name}: spoiled: {why}", flush=True)
        else:
            print(f"{name}: recorded", flush=True)
            return True
    return False


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="the scenarios to record; all by default")
    parser.add_argument("--scenarios", type=Path, default=HERE / "scenarios", help="a folder of scenario files")
    parser.add_argument("--jobs", type=int, default=3, help="recordings at a time; CPU-bound ones run alone")
    parser.add_argument("--seed", type=int, default=1, help="for the clients' arrivals and paths")
    options = parser.parse_args()
    scenarios = load_scenarios(options.scenarios)
    if unknown := set(options.names) - scenarios.keys():
        parser.error(f"no scenario {min(unknown)}; there are: {', '.join(scenarios)}")
    missing = [name for name in options.names or scenarios if not (options.folder / f"{name}.json").exists()]
    if missing and os.geteuid():
        sys.exit("recording makes network namespaces and starts servers in them: run it as root")
    options.folder.mkdir(parents=True, exist_ok=True)
    print(f"{len(missing)} scenarios to record, a minute or two each", flush=True)

    alone = [name for name in missing if scenarios[name].needs_the_machine]
    with ProcessPoolExecutor(options.jobs) as pool:
        clean = list(pool.map(partial(record_until_clean, options), [name for name in missing if name not in alone]))
    clean += [record_until_clean(options, name) for name in alone]
    if not all(clean):
        sys.exit(f"{clean.count(False)} recordings were spoiled {TRIES} times: is the machine busy?")


if __name__ == "__main__":
    main()
