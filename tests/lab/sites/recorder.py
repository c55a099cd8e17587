"""Build a site, send its visitors, inject its fault, and label the capture from the visitors' log."""

import collections
import dataclasses
import json
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from clients import Attempt, read_attempts
from hosts import CLIENTS, HERE, make_certificate, play
from sites.network import ADDRESS, BOTS, Site
from sites.scenario import Scenario
from tap import Spoiled, Tap
from truth import HARMED_AT_ONSET, Truth, check_calm, failed, first_harm, harmed_since, too_slow

# Before its first request a browser must start, and each worker then opens its connections.
LEAD_SECONDS, WARM_UP_SECONDS = 5, 2
FEWEST_HARMED = 10


def harm(scenario: Scenario, attempts: list[Attempt], zero: float) -> Truth:
    judged = [a for a in attempts if scenario.streams[a["stream"]].judged]
    start, fault = zero + scenario.capture_from, zero + scenario.fault_at
    healthy = [a for a in judged if a["at"] > zero + WARM_UP_SECONDS and a["at"] + a["seconds"] < fault]
    check_calm(healthy)
    slow = too_slow(healthy)
    captured = [a for a in judged if a["at"] >= start]
    if len([a for a in captured if a["at"] + a["seconds"] < fault and a["seconds"] > slow]) >= HARMED_AT_ONSET:
        raise Spoiled("something held the site up before the fault")
    harmed = harmed_since(fault, captured, slow)
    found = {
        "requests": len(captured),
        "failed": sum(map(failed, captured)),
        "harmed": len(harmed),
        "harm_over_seconds": round(slow, 3),
    }
    if not scenario.at_fault:
        if len(harmed) >= max(HARMED_AT_ONSET, 0.003 * len(captured)):
            raise Spoiled(f"{len(harmed)} requests were harmed on a site meant to be healthy")
        return found
    if len(harmed) < FEWEST_HARMED:
        raise Spoiled(f"the fault harmed only {len(harmed)} requests")
    # A lone slow request is the usual tail, so the harm is over with its last cluster.
    dense = [a for a in harmed if sum(abs(other["at"] - a["at"]) < 1 for other in harmed) >= 3] or harmed
    return {
        **found,
        "fault_from": fault,
        "harm_from": first_harm(fault, harmed, slow),
        "drained_at": max(a["at"] + a["seconds"] for a in dense),
    }


def label(scenario: Scenario, attempts: list[Attempt], zero: float) -> Truth:
    return {
        **{key: getattr(scenario, key) for key in ("story", "at_fault", "causes", "client", "planned")},
        "start": zero + scenario.capture_from,
        **harm(scenario, attempts, zero),
        "clients": collections.Counter(str(a.get("status") or a["error"]) for a in attempts),
    }


def prepare(folder: Path) -> None:
    folder.chmod(0o755)
    shutil.copytree(HERE / "sites/apps", folder / "apps")
    (folder / "www/static").mkdir(parents=True)
    for n in range(12):
        (folder / f"www/static/{n}.css").write_text("p { margin: 0 }\n" * (15 + 11 * n))
    make_certificate(folder)


def start_visitors(site: Site, scenario: Scenario, zero: float) -> subprocess.Popen[bytes]:
    streams = [{**dataclasses.asdict(stream), "index": n} for n, stream in enumerate(scenario.streams)]
    plan = {"zero": zero, "server": ADDRESS["edge"], "folder": str(site.folder), "python": sys.executable}
    path = site.write("plan.json", json.dumps({**plan, "streams": streams}))
    return site.start("outside", "visitors", ["node", str(HERE / "sites/visitors/main.mjs"), str(path)])


def record(scenario: Scenario, stem: Path, level: int = 9, logs: Path | None = None) -> None:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if logs:
            stack.callback(keep_logs, folder, logs / stem.name)
        prepare(folder)
        site = Site(stack, folder, CLIENTS + BOTS, scenario.rtt_ms)
        scenario.build(site)
        site.host("batch")
        site.hurry()
        zero = time.time() + LEAD_SECONDS
        visitors = start_visitors(site, scenario, zero)
        taps: list[Tap] = []

        def start_tap() -> None:
            taps.append(Tap(site.host(scenario.tap[0]), scenario.tap[1], folder, keep=""))
            site.hurry()

        events = [(at, partial(action, site)) for at, action in scenario.events]
        play([(scenario.capture_from or -2, start_tap), *events], zero)
        if visitors.wait():
            raise Spoiled((folder / "visitors.log").read_text())
        taps[0].stop()
        truth = label(scenario, read_attempts(folder), zero)
        taps[0].compress_to(stem.with_suffix(".pcap.zst"), level)
        stem.with_suffix(".json").write_text(json.dumps(truth, indent=1) + "\n")


def keep_logs(folder: Path, to: Path) -> None:
    to.mkdir(parents=True, exist_ok=True)
    for log in [*folder.glob("*.log"), *folder.glob("*.json*")]:
        shutil.copy(log, to)
