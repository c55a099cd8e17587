"""A scenario: a site, its visitors, what is done to it, and the right answer."""

import dataclasses
from collections.abc import Callable
from typing import Literal

from hosts import CLIENTS
from sites.network import Site

Action = Callable[[Site], object]
Events = tuple[tuple[float, Action], ...]


@dataclasses.dataclass
class Stream:
    """Visits, or with `pool` single requests, that arrive at `rate` a second from `start` to `end`."""

    start: float
    end: float
    rate: float
    paths: list[str]
    port: int = 80  # 443 is under TLS
    protocol: Literal["http1", "http2", "http3", "grpc"] = "http1"
    client: Literal["node", "curl", "h2load", "chromium", "aioquic"] = "node"  # the last two can speak HTTP/3
    pool: int = 0  # lasting clients that share the requests, as a CDN's or a service's do
    pages: int = 1
    assets: int = 0  # static files fetched at once after each page
    think: float = 0
    upload: int = 0
    ids: int = 1800  # the range of {n} in a path
    timeout: float = 10
    sources: tuple[str, ...] = tuple(CLIENTS)
    headers: dict[str, str] = dataclasses.field(default_factory=dict)
    judged: bool = True  # whether its failures and waits count as harm


@dataclasses.dataclass
class Scenario:
    story: str
    build: Action
    streams: list[Stream]
    at_fault: tuple[str, ...] = ()  # any of these endpoints is the right answer; none if the site is healthy
    causes: tuple[str, ...] = ()  # the right answers for what is wrong with it; any if empty
    fault_at: float = 40
    events: Events = ()
    client: str | None = None  # the one client that brought the trouble
    planned: tuple[str, ...] = ()  # endpoints that are stopped on purpose, with no harm to anyone
    rtt_ms: float = 0
    tap: tuple[str, str] = ("switch", "br0")  # the host and the interface that are recorded
    capture_from: float = 0  # later than 0, lasting connections are older than the capture
    needs_the_machine: bool = False  # it uses most of a core, and so would spoil a recording made beside it
