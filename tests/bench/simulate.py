#!/usr/bin/env python3
"""The simulator's speed and memory for LRU with round robin, from an access log and without one.

Fails below a million requests a second, or if memory follows the requests and not the objects.
The program is target/release/enma, or $ENMA.
"""

import os
import random
import subprocess
import sys
import tempfile
from itertools import accumulate
from pathlib import Path

ENMA = os.environ.get("ENMA", "target/release/enma")
FLAGS = ["--json", "--policy", "round-robin", "--cache-size", "256MiB", "--no-throughput", "--threads", "1"]
TARGET_RATE = 1e6
RUNS = 3  # the quickest counts, since noise only ever adds
LOG_LINES = 2_000_000


def measure(name: str, requests: int, source: list[str]) -> tuple[float, float]:
    """Requests for each second of CPU time, and the peak memory in MiB, of the whole command."""
    # GNU time forks a small process. One forked from here would count this script's memory too.
    command = ["/usr/bin/time", "-f", "%U %S %M", ENMA, "simulate", *FLAGS, *source]
    runs = [subprocess.run(command, check=True, capture_output=True, text=True).stderr for _ in range(RUNS)]
    figures = (map(float, run.split()) for run in runs)
    seconds, kibibytes = min((user + system, peak) for user, system, peak in figures)
    rate, memory = requests / seconds, kibibytes / 1024
    print(f"{name:48}{rate / 1e6:6.2f} million/s{memory:8.0f} MiB", flush=True)
    return rate, memory


def synthetic(requests: int, objects: int) -> tuple[float, float]:
    name = f"{requests:,} requests, {objects:,} objects"
    return measure(name, requests, ["--synthetic", f"requests={requests},objects={objects}"])


def write_log(path: Path) -> None:
    draw = random.Random(1)
    sizes = [int(draw.lognormvariate(9, 1.5)) + 1 for _ in range(100_000)]
    weights = list(accumulate(rank**-0.8 for rank in range(1, len(sizes) + 1)))
    with path.open("w") as log:
        for line, item in enumerate(draw.choices(range(len(sizes)), cum_weights=weights, k=LOG_LINES)):
            minute, second = divmod(line // 1000, 60)
            log.write(
                f"192.0.2.{line % 251} - - [01/Mar/2026:10:{minute:02}:{second:02} +0000] "
                f'"GET /assets/{item}.png HTTP/1.1" 200 {sizes[item]} "https://example.com/" "Mozilla/5.0"\n'
            )


def main() -> None:
    short_rate, short_memory = synthetic(2_000_000, 100_000)
    long_rate, long_memory = synthetic(20_000_000, 100_000)
    synthetic(2_000_000, 2_000_000)
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "access.log")
        write_log(log)
        log_rate, _ = measure(f"{LOG_LINES:,} Combined lines, 100,000 objects", LOG_LINES, [str(log)])
    if min(short_rate, long_rate, log_rate) < TARGET_RATE:
        sys.exit("slower than a million requests a second")
    if long_memory > 1.5 * short_memory:
        sys.exit("memory grew with the requests")


if __name__ == "__main__":
    main()
