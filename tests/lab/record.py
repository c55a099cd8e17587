"""Run real servers, or whole sites, into known faults and record the wire beside them. Needs root.

Writes NAME.pcap.zst and its label NAME.json for each scenario that FOLDER lacks.
"""

import argparse
import json
import os
import runpy
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

from clients import Plan, read_attempts, start_load, start_pooling_balancer
from hosts import CLIENT_CORE, CLIENTS, HERE, SERVER, Host, link, play
from scenario import Scenario
from servers import Service
from sites import recorder as site_recorder
from tap import Spoiled, Tap
from truth import InsideView, label

TRIES = 3
# Seconds after the fault at which the server's machine is looked at.
INSIDE_SAMPLES = (3, 6, 9)


def record(scenario: Scenario, stem: Path, seed: int, level: int) -> None:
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
        taps[0].compress_to(stem.with_suffix(".pcap.zst"), level)
        stem.with_suffix(".json").write_text(json.dumps(truth, indent=1) + "\n")


def load_scenarios(options: argparse.Namespace) -> dict[str, Any]:
    """Every file in the folder of scenarios adds the entries of its SCENARIOS."""
    folder = options.scenarios or HERE / ("sites/scenarios" if options.sites else "scenarios")
    scenarios: dict[str, Any] = {}
    for file in sorted(folder.glob("*.py")):
        found = runpy.run_path(str(file))["SCENARIOS"]
        if twice := scenarios.keys() & found.keys():
            raise ValueError(f"{file} repeats the name {min(twice)}")
        scenarios |= found
    return scenarios


def record_until_clean(options: argparse.Namespace, name: str) -> bool:
    scenario = load_scenarios(options)[name]
    for _ in range(TRIES):
        try:
            if options.sites:
                site_recorder.record(scenario, options.folder / name, options.level, options.logs)
            else:
                record(scenario, options.folder / name, options.seed, options.level)
        except (Spoiled, TimeoutError) as why:
            print(f"{name}: spoiled: {why}", flush=True)
        else:
            print(f"{name}: recorded", flush=True)
            return True
    return False


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="the scenarios to record; all by default")
    parser.add_argument("--sites", action="store_true", help="record sites, not single servers")
    parser.add_argument("--scenarios", type=Path, help="a folder of scenario files")
    parser.add_argument("--jobs", type=int, default=3, help="recordings at a time; CPU-bound ones run alone")
    parser.add_argument("--seed", type=int, default=1, help="for the arrivals and paths of a single server's clients")
    parser.add_argument("--level", type=int, default=9, help="of zstd's compression")
    parser.add_argument("--logs", type=Path, help="a folder in which to keep the logs of each site's programs")
    options = parser.parse_intermixed_args()
    scenarios = load_scenarios(options)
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
