"""The label of a recording: the injected fault, what the server showed, and when clients suffered."""

import collections
import re
import statistics
import time
from typing import Any

from clients import Attempt
from hosts import SERVER, SERVER_CORE
from scenario import Scenario
from servers import Service
from tap import Spoiled

Truth = dict[str, Any]

COUNTERS = ["ListenOverflows", "TCPReqQFullDrop", "TCPReqQFullDoCookies"]
COMPLAINTS = r"reached MaxRequestWorkers|reached pm\.max_children|worker_connections are not enough"
# Harm begins with this many bad attempts, so that one unlucky request does not start the clock.
HARMED_AT_ONSET = 5
# On a lossy path a lost SYN harms its client, however well the server does.
HARM_PER_LOSS = 6
ENOUGH_TO_COMPARE = 50


class InsideView:
    """What the server's own machine shows, which the wire does not."""

    def __init__(self, service: Service) -> None:
        self.service = service
        self.cpu: list[tuple[float, float]] = []
        self.accept_queue = 0

    def sample(self) -> None:
        self.cpu.append((time.time(), self.service.host.cpu_seconds(SERVER_CORE)))
        self.accept_queue = max(self.accept_queue, self.service.host.accept_queue(self.service.port))

    def summary(self) -> dict[str, object]:
        (began, used_before), (ended, used) = self.cpu[0], self.cpu[-1]
        counters = self.service.host.tcp_counters()
        return {
            "server_log": sorted(set(re.findall(COMPLAINTS, (self.service.folder / "server.log").read_text()))),
            "kernel": {name: counters[name] for name in COUNTERS if counters[name]},
            "accept_queue": self.accept_queue,
            "cpu_busy": round(max(0.0, used - used_before) / (ended - began), 2),
        }


def failed(attempt: Attempt) -> bool:
    return attempt.get("status", 599) >= 500


def too_slow(healthy: list[Attempt]) -> float:
    return 2 * statistics.quantiles([a["seconds"] for a in healthy], n=100, method="inclusive")[98] + 0.1


def check_calm(healthy: list[Attempt]) -> None:
    """Other work on the machine can hold the server up before the fault, and so falsify the label."""
    if any(map(failed, healthy)):
        raise Spoiled("attempts failed before the fault")
    half = len(healthy) // 2
    calmer, rougher = sorted([too_slow(healthy[:half]), too_slow(healthy[half:])])
    if half >= ENOUGH_TO_COMPARE and rougher > 1.5 * calmer:
        raise Spoiled("something held the server up before the fault")


def harmed_since(fault: float, attempts: list[Attempt], slow: float) -> list[Attempt]:
    return [a for a in attempts if a["at"] + a["seconds"] >= fault and (failed(a) or a["seconds"] > slow)]


def first_harm(fault: float, harmed: list[Attempt], slow: float) -> float:
    return sorted(max(fault, a["at"] + min(a["seconds"], slow)) for a in harmed)[HARMED_AT_ONSET - 1]


def harm(scenario: Scenario, attempts: list[Attempt], zero: float) -> Truth:
    """When clients suffered: an attempt failed, or took twice the healthy p99 plus 100 ms."""
    judged = [a for a in attempts if not scenario.streams[a["stream"]].slow_by_design]
    fault = zero + scenario.fault_at
    healthy = [a for a in judged if a["at"] + a["seconds"] < fault]
    if not scenario.loss:
        check_calm(healthy)
    slow = too_slow(healthy)
    harmed = harmed_since(fault, judged, slow)
    found = {"harmed_attempts": len(harmed), "harm_over_seconds": round(slow, 3)}
    if scenario.state == "running":
        if len(harmed) >= HARMED_AT_ONSET + HARM_PER_LOSS * scenario.loss * len(judged):
            raise Spoiled(f"{len(harmed)} attempts were harmed on a server meant to be healthy")
        return found
    if len(harmed) < HARMED_AT_ONSET:
        raise Spoiled("the fault harmed nobody")
    return {
        **found,
        "fault_from": fault,
        "harm_from": max(first_harm(fault, harmed, slow), zero + scenario.capture_from),
        "harm_to": max(a["at"] for a in harmed),
        "drained_at": max(a["at"] + a["seconds"] for a in harmed),
    }


def label(scenario: Scenario, attempts: list[Attempt], zero: float, inside: InsideView) -> Truth:
    return {
        "story": scenario.story,
        "server": f"{SERVER}:{scenario.port}",
        "state": scenario.state,
        "also": scenario.also,
        "workers": scenario.workers,
        "allowance": scenario.allowance,
        "start": zero + scenario.capture_from,
        "end": zero + scenario.end,
        **harm(scenario, attempts, zero),
        "clients": collections.Counter(str(a.get("status") or a["error"]) for a in attempts),
        "confirmed_by": inside.summary(),
    }
