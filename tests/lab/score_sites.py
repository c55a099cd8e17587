"""Score the diagnosis on recordings of whole sites, and of servers under the traffic of today's web.

A root incident is one whose `caused_by` is null. A recording holds when
- there is no incident while the site is healthy, nor a new one 10 s after the harm has ended
  (a planned stop may show as a `restart` with `harmed` 0);
- every root incident is on an endpoint that is at fault, and the longest has a right cause;
- some incident begins within 5 s of the first harm to clients, and a root one within 8 s;
- each endpoint has at most two root incidents, and all are over 15 s after the harm;
- where one visitor brought the trouble, a root incident's `clients` names it first; where none did, none is named.
Incidents about a pool or a sensor are passed over.
"""

import argparse
import json
import statistics
from pathlib import Path
from typing import Any

from product import Failed, analyze, finish
from sites.network import ADDRESS
from truth import Truth

Incident = dict[str, Any]

JOB_HOSTS = {ADDRESS["batch"], "127.0.0.1"}  # they hold a service in some recordings, and may be named for it
HARMED_TOLERANCE = 0.25


def judged_incidents(report: dict[str, Any], truth: Truth) -> list[Incident]:
    """Those that count, each with an end."""
    return [
        {**i, "to": i["to"] or report["to"]}
        for i in report["incidents"]
        if i["subject"] in ("server", "service")
        and not (i["server"] in truth["planned"] and i["cause"] == "restart" and not i["harmed"])
    ]


def roots_among(incidents: list[Incident]) -> list[Incident]:
    return [i for i in incidents if i.get("caused_by") is None]


def delay(incidents: list[Incident], truth: Truth) -> float:
    return float(min(i["from"] for i in incidents) - truth["harm_from"])


def false_alarm(incidents: list[Incident], truth: Truth) -> str:
    for i in incidents:
        if not truth["at_fault"] or not truth["fault_from"] - 0.5 <= i["from"] <= truth["drained_at"] + 10:
            return f"false alarm: {i['cause']} on {i['server']} at {i['from'] - truth['start']:.0f} s"
    return ""


def wrong_root(incidents: list[Incident], truth: Truth) -> str:
    if not incidents:
        return "missed"
    roots, ids = roots_among(incidents), {i["id"] for i in incidents}
    if not roots or any(i["caused_by"] not in ids for i in incidents if i not in roots):
        return "`caused_by` leads to no root incident"
    if wrong := [i for i in roots if i["server"] not in truth["at_fault"]]:
        found = "also" if len(wrong) < len(roots) else f"never names {truth['at_fault'][0]};"
        return f"{found} blames {', '.join(sorted({i['server'] + ' (' + i['cause'] + ')' for i in wrong}))}"
    longest = max(roots, key=lambda i: i["to"] - i["from"])
    if truth["causes"] and longest["cause"] not in truth["causes"]:
        return f"said {longest['cause']}, was {truth['causes'][0]}"
    return ""


def wrong_timing(incidents: list[Incident], truth: Truth) -> str:
    roots = roots_among(incidents)
    for group, allowed in ((incidents, 5), (roots, 8)):
        if (late := delay(group, truth)) > allowed:
            return f"seen {late:.1f} s after the harm began"
    if any(sum(i["server"] == server for i in roots) > 2 for server in truth["at_fault"]):
        return f"flaps: {len(roots)} incidents"
    return "no all-clear 15 s after the harm" if max(i["to"] for i in incidents) > truth["drained_at"] + 15 else ""


def wrong_client(incidents: list[Incident], truth: Truth) -> str:
    named = {i["clients"][0]["client"] for i in roots_among(incidents) if i.get("clients")} - JOB_HOSTS
    if named == {truth["client"]} - {None}:
        return ""
    return f"names the clients {sorted(named)}, and it was {truth['client']}"


def judge(incidents: list[Incident], truth: Truth) -> str:
    """What is wrong with a site's incidents, or nothing."""
    if (alarm := false_alarm(incidents, truth)) or not truth["at_fault"]:
        return alarm
    return wrong_root(incidents, truth) or wrong_timing(incidents, truth) or wrong_client(incidents, truth)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--only", choices=["tiers", "edge"], help="edge is the recordings named edge-*")
    parser.add_argument("--misses", type=int, default=0, help="wrong answers to put up with; never a false alarm")
    options = parser.parse_args()
    results, delays, harm_is_close = {}, [], []
    print(f"{'':36} {'root after':>10} {'harmed at the front':>20} {'in truth':>9}")
    for label in sorted(label for folder in options.folders for label in folder.glob("*.json")):
        if options.only and label.stem.startswith("edge-") != (options.only == "edge"):
            continue
        truth = json.loads(label.read_text())
        try:
            incidents = judged_incidents(analyze(label.with_suffix(".pcap.zst")), truth)
        except Failed as error:
            results[label.stem] = str(error)
            continue
        results[label.stem] = judge(incidents, truth)
        if not truth["at_fault"]:
            continue
        right = [i for i in roots_among(incidents) if i["server"] in truth["at_fault"]]
        if right and truth["fault_from"] >= truth["start"]:
            delays.append(delay(right, truth))
        harmed = sum(i["harmed"] or 0 for i in incidents if i["server"].startswith(f"{ADDRESS['edge']}:"))
        harm_is_close.append(abs(harmed - truth["harmed"]) <= HARMED_TOLERANCE * truth["harmed"])
        after = f"{delay(right, truth):.1f} s" if right else "never"
        print(f"{label.stem:36} {after:>10} {harmed:20} {truth['harmed']:9}")
    print(f"`harmed` is within {HARMED_TOLERANCE:.0%} of the truth in {sum(harm_is_close)} of {len(harm_is_close)}\n")
    alarms = sum(why.startswith("false alarm") for why in results.values())
    median = f"{statistics.median(delays):.1f} s" if delays else "none"
    finish(
        results,
        f"sites right; {alarms} with a false alarm; median delay to the root {median}",
        allowed=0 if alarms else options.misses,
    )


if __name__ == "__main__":
    main()
