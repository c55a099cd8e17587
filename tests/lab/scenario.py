"""A scenario: one server, its clients, what is done to it, and the state that this puts it in."""

import dataclasses
from collections.abc import Callable

from clients import Stream
from hosts import HERE, SERVER, SERVER_CORE
from servers import Commands, Service

Action = Callable[[Service], object]


@dataclasses.dataclass
class Tool:
    """A load generator such as wrk, started beside the streams. Its arguments must bound its time."""

    start: float
    argv: list[str]


@dataclasses.dataclass
class Scenario:
    story: str
    server: Commands
    streams: list[Stream]
    state: str = "running"  # what the fault puts the server in
    also: tuple[str, ...] = ()  # other answers that the wire cannot rule out
    fault_at: float = 20
    events: tuple[tuple[float, Action], ...] = ()
    tools: tuple[Tool, ...] = ()
    tls: bool = False
    rtt_ms: float = 0
    loss: float = 0
    static_arp: bool = True
    pooled_connections: int = 0  # clients go through a balancer that keeps this many open
    capture_from: float = 0
    workers: int | None = None  # the size of the pool that runs out
    allowance: float = 5  # seconds from the first harm within which the fault must be seen

    @property
    def port(self) -> int:
        return 443 if self.tls else 80

    @property
    def end(self) -> float:
        return max(stream.end for stream in self.streams)

    @property
    def needs_the_machine(self) -> bool:
        """Whether it uses up a core, and so would spoil a recording made beside it."""
        return self.state == "system_shortage" or any("wrk" in tool.argv for tool in self.tools)


def hog(count: int, seconds: int) -> Action:
    """Other programs that take the server's CPU."""
    argv = ["timeout", str(seconds), "sh", "-c", "while :; do :; done"]
    return lambda s: [s.host.start(argv, s.folder / "hog.log", SERVER_CORE) for _ in range(count)]


def stray_arp(seconds: int) -> Action:
    """Other traffic on the link. Without any, a capture file ends at the moment that a quiet hang begins."""
    argv = ["timeout", str(seconds), "bash", "-c", "while sleep 1; do echo >/dev/udp/192.0.2.99/9; done"]
    return lambda s: s.host.start(argv, s.folder / "arp.log")


def wrk(start: int, end: int, rate: int, path: str, pause_ms: int = 40) -> Tool:
    """About `rate` requests a second over kept connections, for as long as the server keeps up."""
    connections = rate * pause_ms // 1000
    return Tool(
        start,
        [
            "prlimit",
            "--nofile=8192",
            "wrk",
            "-t1",
            f"-c{connections}",
            f"-d{end - start}s",
            "-s",
            str(HERE / "paced.lua"),
            f"http://{SERVER}{path}",
            "--",
            str(pause_ms),
        ],
    )


def h2load(start: int, end: int, connections: int, rate_each: float, paths: list[str]) -> Tool:
    """HTTP/2 under TLS, with up to 32 requests at a time on each connection."""
    return Tool(
        start,
        [
            "h2load",
            f"-c{connections}",
            "-m32",
            f"--rps={rate_each}",
            f"-D{end - start}",
            *(f"https://{SERVER}{path}" for path in paths),
        ],
    )
