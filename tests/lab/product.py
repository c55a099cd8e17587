"""Run enma as a user would. ENMA names the program; the default is the release build."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path
from typing import Any

ENMA = shlex.split(os.environ.get("ENMA", "target/release/enma"))


class Failed(Exception):
    """enma gave no usable answer."""


def analyze(*files: Path | str) -> dict[str, Any]:
    try:
        done = subprocess.run(
            [*ENMA, "analyze", "--json", *map(str, files)], capture_output=True, timeout=120, check=False
        )
    except FileNotFoundError:
        sys.exit(f"no program at {ENMA[0]}: run cargo build --release, or set ENMA")
    except subprocess.TimeoutExpired as error:
        raise Failed("no answer in 120 s") from error
    if done.returncode:
        raise Failed(f"exit {done.returncode}: {done.stderr.decode(errors='replace').strip()[-200:]}")
    report: dict[str, Any] = json.loads(done.stdout)
    return report


def finish(results: dict[str, str], what: str, allowed: int = 0) -> None:
    """Print each case's complaint (empty where it holds), then the tally, and exit on it."""
    failures = {name: why for name, why in results.items() if why}
    for name, why in failures.items():
        print(f"{name}: {why}")
    print(f"{len(results) - len(failures)} of {len(results)} {what}")
    sys.exit(not results or len(failures) > allowed)
