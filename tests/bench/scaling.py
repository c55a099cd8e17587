#!/usr/bin/env python3
"""Measure how time and memory grow with packets, connections, servers, services and edges, on synthetic captures.

Each capture spans 20 s, and its connections stay open to the end. It needs no privilege, and 1.1 GB
in the temporary folder.
"""

import argparse
import statistics
import struct
import tempfile
from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from pathlib import Path

from measure import MEGABYTE, analysis, least_cost, least_costs, unless
from product import analyze, finish

MOST_GROWTH = 11
MOST_BYTES_PER_CONNECTION = 512
START_SECONDS, LENGTH_MICROS = 1_767_225_600, 20_000_000
SYN, ACK = 0x02, 0x10
HEADERS = struct.Struct("!12xH BxHHHBB2xII HHIIBBH4x")
FIRST_VISITOR, FIRST_SERVER, FIRST_SERVICE = 0x0A00_0000, 0xC612_0001, 0xC613_0001
HTTP = b"GET /page HTTP/1.1\r\nHost: example.org\r\n\r\n", b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"
REDIS = b"*2\r\n$3\r\nGET\r\n$4\r\npage\r\n", b"$2\r\nok\r\n"

Endpoint = tuple[int, int]


@dataclass(frozen=True)
class Traffic:
    """Visitors' connections to web servers, and the web servers' own connections to Redis services."""

    connections: int
    requests_each: int = 1
    servers: int = 1
    service_connections: int = 0
    services: int = 0
    edges: int = 0  # pairs of a server and a service that it calls; a multiple of `services`

    def conversations(self) -> Iterator[tuple[Endpoint, Endpoint, tuple[bytes, bytes]]]:
        for number in range(self.connections):
            visitor = FIRST_VISITOR + number // 1000, 10_000 + number % 1000
            yield visitor, (FIRST_SERVER + number % self.servers, 80), HTTP
        for number in range(self.service_connections):
            nth_caller, service = divmod(number % self.edges, self.services)
            caller = FIRST_SERVER + (service + nth_caller) % self.servers, 10_000 + number
            yield caller, (FIRST_SERVICE + service, 6379), REDIS

    def frames(self) -> Iterator[bytes]:
        for turn in range(self.requests_each):
            for client, server, (request, response) in self.conversations():
                sent, received = 1 + turn * len(request), 1 + turn * len(response)
                if turn == 0:
                    yield frame(client, server, 0, 0, SYN)
                    yield frame(server, client, 0, 1, SYN | ACK)
                    yield frame(client, server, 1, 1, ACK)
                yield frame(client, server, sent, received, ACK, request)
                yield frame(server, client, received, sent + len(request), ACK, response)

    def save(self, folder: Path) -> Path:
        path = folder / f"{'-'.join(map(str, astuple(self)))}.pcap"
        if path.exists():
            return path
        packets = (self.connections + self.service_connections) * (3 + 2 * self.requests_each)
        with path.open("wb") as file:
            file.write(struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 262_144, 1))
            for number, data in enumerate(self.frames()):
                seconds, micros = divmod(number * LENGTH_MICROS // packets, 1_000_000)
                file.write(struct.pack("<IIII", START_SECONDS + seconds, micros, len(data), len(data)) + data)
        return path

    def left_out(self, folder: Path) -> str:
        """A complaint unless enma follows all of it: what it passes over costs it nothing."""
        report = analyze(self.save(folder))
        services = report.get("services", [])
        read = {
            "responses": (report["totals"]["responses"], self.connections * self.requests_each),
            "servers": (len(report["servers"]), self.servers),
            "calls": (sum(service["calls"] for service in services), self.service_connections * self.requests_each),
            "services": (len(services), self.services),
        }
        short = [f"{found} of {sent} {what}" for what, (found, sent) in read.items() if found != sent]
        return ", ".join([*short, *map(str, report["capture"]["warnings"])])


def frame(source: Endpoint, to: Endpoint, seq: int, ack: int, flags: int, payload: bytes = b"") -> bytes:
    ip = (0x45, 40 + len(payload), 0, 0x4000, 64, 6, source[0], to[0])
    return HEADERS.pack(0x0800, *ip, source[1], to[1], seq, ack, 0x50, flags, 65_535) + payload


def growth(what: str, small: Path, large: Path, count: int) -> str:
    """A shared machine's speed drifts, and only a short run can fit into a quiet moment. So each round puts one
    large run between ten small ones, and the round with the median growth counts."""

    def seconds(capture: Path, runs: int) -> float:
        return sum(least_cost(analysis(capture), runs=1).cpu_seconds for _ in range(runs)) / runs

    rounds = []
    for _ in range(count):
        before, long, after = seconds(small, 5), seconds(large, 1), seconds(small, 5)
        short = (before + after) / 2
        rounds.append((long / short, short, long))
    times, short, long = statistics.median_low(rounds)
    print(f"ten times the {what:12} {short:.3f} s to {long:.3f} s: {times:.1f} times", end=" ")
    print(f"(rounds from {min(rounds)[0]:.1f} to {max(rounds)[0]:.1f})", flush=True)
    return unless(times <= MOST_GROWTH, f"{times:.1f} times")


def show_gain_of_threads(capture: Path, rounds: int) -> None:
    costs = least_costs({count: analysis(capture, "--threads", count) for count in "12"}, rounds, cores="0,1")
    one, two = (cost.wall_seconds for cost in costs.values())
    print(f"a million connections: {one:.2f} s of wall time on one thread, {two:.2f} s on two")


WEB = Traffic(connections=1000, requests_each=200, servers=100)
SITE = Traffic(connections=100, requests_each=100, servers=50, service_connections=2000, services=50, edges=200)
MILLION = Traffic(1_000_000)
TENFOLD = {
    "packets": (WEB, replace(WEB, requests_each=2000)),
    "connections": (Traffic(100_000), MILLION),
    "servers": (WEB, replace(WEB, servers=1000)),
    "services": (replace(SITE, services=100, edges=100), replace(SITE, services=1000, edges=1000)),
    "edges": (SITE, replace(SITE, edges=2000)),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    rounds = parser.parse_args().rounds
    with tempfile.TemporaryDirectory() as name:
        folder, results = Path(name), {}
        for what, (small, large) in TENFOLD.items():
            too_much = growth(what, small.save(folder), large.save(folder), rounds)
            results[what] = small.left_out(folder) or large.left_out(folder) or too_much
        peak = least_cost(analysis(MILLION.save(folder)), runs=1).peak_bytes
        each = peak / MILLION.connections
        print(f"a million idle connections: {peak / MEGABYTE:.0f} MB in all, {each:.0f} bytes each")
        results["memory"] = unless(each <= MOST_BYTES_PER_CONNECTION, f"{each:.0f} bytes for each connection")
        show_gain_of_threads(MILLION.save(folder), min(rounds, 3))
    finish(results, "scaling targets met")


if __name__ == "__main__":
    main()
