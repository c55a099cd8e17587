"""Score the diagnosis on recordings of real servers under known faults.

A recording holds when no fault is reported while the server is healthy, the fault is seen within
its allowance (5 s) of the first harm to clients, the state that holds longest during the harm is
the right one, `running` is back two allowances after the harm ends, and the state changes at most
five times.
"""

import argparse
import collections
import json
import statistics
from pathlib import Path
from typing import Any

from product import Failed, analyze, finish
from truth import Truth

Span = dict[str, Any]

FAULTS = {"socket_shortage", "process_shortage", "system_shortage", "restart", "crash"}
MOST_CHANGES = 5


def spans(report: dict[str, Any], server: str) -> list[Span]:
    for found in report["servers"]:
        if found["server"] == server:
            return list(found["states"])
    raise Failed("the server was not found")


def seconds_in(states: list[Span], start: float, end: float) -> dict[str, float]:
    held: dict[str, float] = collections.defaultdict(float)
    for span in states:
        if (overlap := min(end, span["to"]) - max(start, span["from"])) > 0:
            held[span["state"]] += overlap
    return dict(held)


def delay(states: list[Span], truth: Truth) -> float | None:
    onsets = [span["from"] for span in states if span["state"] in FAULTS]
    return onsets[0] - truth["harm_from"] if onsets else None


def starts_in_trouble(truth: Truth) -> bool:
    return bool(truth.get("fault_from", truth["end"]) < truth["start"])


def judge_health(states: list[Span], truth: Truth) -> str:
    zero, allowance = truth["start"], truth["allowance"]
    healthy = [(zero, truth["end"] if truth["state"] == "running" else truth["fault_from"])]
    if truth["state"] != "running":
        healthy.append((truth["drained_at"] + 2 * allowance, truth["end"]))
    for start, end in healthy:
        if alarms := FAULTS & seconds_in(states, start, end).keys():
            return f"false alarm ({', '.join(sorted(alarms))}) between {start - zero:.0f} and {end - zero:.0f} s"
        settled = max(start, zero + allowance)
        if (held := seconds_in(states, settled, end)).get("running", 0) < 0.8 * (end - settled) - 2:
            return f"not running while healthy: {held}"
    return ""


def judge_fault(states: list[Span], truth: Truth) -> str:
    late = delay(states, truth)
    if late is None:
        return "missed"
    if late > truth["allowance"]:
        return f"seen {late:.1f} s after the harm began"
    held = seconds_in(states, truth["harm_from"] + max(late, 0), truth["harm_to"] + 1)
    verdict = max(held, key=lambda state: held[state], default="nothing")
    if verdict not in (truth["state"], *truth["also"]):
        return f"said {verdict}, was {truth['state']}"
    changes = sum(truth["start"] + 5 < span["from"] < truth["end"] for span in states)
    return f"flaps: {changes} changes" if changes > MOST_CHANGES else ""


def judge(states: list[Span], truth: Truth) -> str:
    """What is wrong with a server's states, or nothing."""
    return judge_health(states, truth) or ("" if truth["state"] == "running" else judge_fault(states, truth))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--misses", type=int, default=0, help="wrong answers to put up with; never a false alarm")
    options = parser.parse_args()
    results, delays = {}, []
    for label in sorted(label for folder in options.folders for label in folder.glob("*.json")):
        truth = {"allowance": 5, **json.loads(label.read_text())}
        try:
            states = spans(analyze(label.with_suffix(".pcap.zst")), truth["server"])
        except Failed as error:
            results[label.stem] = str(error)
            continue
        results[label.stem] = judge(states, truth)
        has_onset = truth["state"] != "running" and not starts_in_trouble(truth)
        if has_onset and (late := delay(states, truth)) is not None:
            delays.append(late)
    alarms = sum(why.startswith("false alarm") for why in results.values())
    median = f"{statistics.median(delays):.1f} s" if delays else "none"
    finish(
        results,
        f"recordings right; {alarms} with a false alarm; median delay {median}",
        allowed=0 if alarms else options.misses,
    )


if __name__ == "__main__":
    main()
