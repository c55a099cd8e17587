#!/usr/bin/env python3
"""Measure how time and memory grow with packets, connections and servers, on synthetic captures.

Each capture spans 20 s, and its connections stay open to the end. It needs no privilege, and 1.1 GB
in the temporary folder.
"""

import statistics
import struct
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from measure import MEGABYTE, analysis, least_cost, unless
from product import Failed, analyze, finish

MOST_GROWTH = 11
ROUNDS = 7
MOST_BYTES_PER_CONNECTION = 512
START_SECONDS, LENGTH_MICROS = 1_767_225_600, 20_000_000
SYN, ACK = 0x02, 0x10
REQUEST = b"GET /page HTTP/1.1\r\nHost: example.org\r\n\r\n"
RESPONSE = b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"
HEADERS = struct.Struct("!12xH BxHHHBB2xII HHIIBBH4x")


@dataclass(frozen=True)
class Traffic:
    connections: int
    requests_each: int = 1
    servers: int = 1

    def frames(self) -> Iterator[bytes]:
        for turn in range(self.requests_each):
            sent, received = 1 + turn * len(REQUEST), 1 + turn * len(RESPONSE)
            for number in range(self.connections):
                client = (0x0A00_0000 + number // 1000, 10_000 + number % 1000)
                server = (0xC612_0001 + number % self.servers, 80)
                if turn == 0:
                    yield frame(client, server, 0, 0, SYN)
                    yield frame(server, client, 0, 1, SYN | ACK)
                    yield frame(client, server, 1, 1, ACK)
                yield frame(client, server, sent, received, ACK, REQUEST)
                yield frame(server, client, received, sent + len(REQUEST), ACK, RESPONSE)

    def write(self, path: Path) -> None:
        packets = self.connections * (3 + 2 * self.requests_each)
        with path.open("wb") as file:
            file.write(struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 262_144, 1))
            for number, data in enumerate(self.frames()):
                seconds, micros = divmod(number * LENGTH_MICROS // packets, 1_000_000)
                file.write(struct.pack("<IIII", START_SECONDS + seconds, micros, len(data), len(data)) + data)

    def save(self, folder: Path) -> Path:
        """Writes the capture, and checks that enma follows all of it."""
        self.write(capture := folder / f"{self.connections}-{self.requests_each}-{self.servers}.pcap")
        report = analyze(capture)
        read = report["totals"]["responses"], len(report["servers"]), report["capture"]["warnings"]
        if read != (self.connections * self.requests_each, self.servers, []):
            raise Failed(f"{self} was not followed in full: responses, servers and warnings are {read}")
        return capture


def frame(source: tuple[int, int], to: tuple[int, int], seq: int, ack: int, flags: int, payload: bytes = b"") -> bytes:
    ip = (0x45, 40 + len(payload), 0, 0x4000, 64, 6, source[0], to[0])
    return HEADERS.pack(0x0800, *ip, source[1], to[1], seq, ack, 0x50, flags, 65_535) + payload


def growth(what: str, small: Path, large: Path) -> str:
    """A shared machine's speed drifts, and only a short run can fit into a quiet moment. So each round puts one
    large run between ten small ones, and the round with the median growth counts."""

    def seconds(capture: Path, runs: int) -> float:
        return sum(least_cost(analysis(capture), runs=1).cpu_seconds for _ in range(runs)) / runs

    rounds = []
    for _ in range(ROUNDS):
        before, long, after = seconds(small, 5), seconds(large, 1), seconds(small, 5)
        short = (before + after) / 2
        rounds.append((long / short, short, long))
    times, short, long = statistics.median_low(rounds)
    print(f"ten times the {what:12} {short:.3f} s to {long:.3f} s: {times:.1f} times", end=" ")
    print(f"(rounds from {min(rounds)[0]:.1f} to {max(rounds)[0]:.1f})", flush=True)
    return unless(times <= MOST_GROWTH, f"{times:.1f} times")


def show_gain_of_threads(capture: Path) -> None:
    one, two = (least_cost(analysis(capture, "--threads", count), cores="0,1").wall_seconds for count in "12")
    print(f"a million connections: {one:.2f} s of wall time on one thread, {two:.2f} s on two")


def main() -> None:
    base = Traffic(connections=1000, requests_each=200, servers=100)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        usual, million = base.save(folder), Traffic(1_000_000).save(folder)
        results = {
            "packets": growth("packets", usual, replace(base, requests_each=2000).save(folder)),
            "connections": growth("connections", Traffic(100_000).save(folder), million),
            "servers": growth("servers", usual, replace(base, servers=1000).save(folder)),
        }
        peak = least_cost(analysis(million)).peak_bytes
        each = peak / 1_000_000
        print(f"a million idle connections: {peak / MEGABYTE:.0f} MB in all, {each:.0f} bytes each")
        results["memory"] = unless(each <= MOST_BYTES_PER_CONNECTION, f"{each:.0f} bytes for each connection")
        show_gain_of_threads(million)
    finish(results, "scaling targets met")


if __name__ == "__main__":
    main()
