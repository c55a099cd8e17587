"""What a command costs: CPU time and memory."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from product import ENMA

MEGABYTE = 1_000_000
MEMORY_LIMIT = 64 * MEGABYTE


@dataclass(frozen=True)
class Cost:
    cpu_seconds: float
    wall_seconds: float
    peak_bytes: int


def least_costs(commands: dict[str, list[str]], rounds: int, cores: str = "1") -> dict[str, Cost]:
    """The least of each figure, since noise only ever adds. The commands take turns, so that a slow spell of the
    machine meets them all alike."""
    runs = [{name: run_once(["taskset", "-c", cores, *argv]) for name, argv in commands.items()} for _ in range(rounds)]
    return {
        name: Cost(
            min(run[name].cpu_seconds for run in runs),
            min(run[name].wall_seconds for run in runs),
            min(run[name].peak_bytes for run in runs),
        )
        for name in commands
    }


def least_cost(argv: list[str], runs: int = 3, cores: str = "1") -> Cost:
    return least_costs({"": argv}, runs, cores)[""]


def run_once(argv: list[str]) -> Cost:
    # A child of Python starts with Python's peak memory as its own, so GNU time stands between.
    with tempfile.NamedTemporaryFile("r") as peak:
        started = time.monotonic()
        process = subprocess.Popen(
            ["time", "-f", "%M", "-o", peak.name, *argv], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        _, process.returncode, usage = os.wait4(process.pid, 0)
        if process.returncode:
            sys.exit(f"{' '.join(argv)} failed")
        return Cost(usage.ru_utime + usage.ru_stime, time.monotonic() - started, int(peak.read()) * 1024)


def analysis(capture: Path, *options: str) -> list[str]:
    return [*ENMA, "analyze", "--json", *options, str(capture)]


def cpu_seconds(pid: int) -> float:
    """Of a running process, from the scheduler's nanoseconds: clock ticks are too coarse for an idle one."""
    return sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def memory_bytes(pid: int, field: str) -> int:
    """A field of a running process's status: VmHWM is its peak, and RssAnon its heap and stacks."""
    fields = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return int(fields[field].split()[0]) * 1024


def unless(holds: bool, complaint: str) -> str:
    return "" if holds else complaint
