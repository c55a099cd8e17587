"""What the clients of a scenario do, and how to start them."""

import dataclasses
import json
import subprocess
import sys
from pathlib import Path
from typing import NotRequired, TypedDict

from hosts import CLIENT_CORE, HERE, Host


@dataclasses.dataclass
class Stream:
    """Clients that arrive at `rate` a second from `start` to `end`, whatever the server does."""

    start: float
    end: float
    rate: float
    paths: list[str]
    requests: int = 1  # per connection; 0 connects and says nothing
    think: float = 0
    trickle: float = 0  # pause in the middle of the request head
    reset: bool = False
    timeout: float = 8
    slow_by_design: bool = False  # its latency and its errors are no sign of harm
    ramp_to: float | None = None  # the rate at `end`, reached in a straight line
    upload: int = 0  # bytes of a POST body, sent at 500 kB/s
    websocket: float = 0  # seconds for which to chat after an upgrade
    site: str = "shop.example"


class Attempt(TypedDict):
    """One request, or one failure to make it, as its client saw it."""

    at: float
    seconds: float
    stream: int
    status: NotRequired[int]
    error: NotRequired[str]


@dataclasses.dataclass
class Plan:
    """Where and when `load.py` sends its streams. Their times count from the Unix time `zero`."""

    streams: list[Stream]
    server: str
    port: int
    tls: bool
    zero: float
    seed: int
    sources: list[str]

    @staticmethod
    def read(path: Path) -> "Plan":
        fields = json.loads(path.read_text())
        return Plan(**{**fields, "streams": [Stream(**stream) for stream in fields["streams"]]})


def start_load(client: Host, folder: Path, plan: Plan) -> subprocess.Popen[bytes]:
    (folder / "plan.json").write_text(json.dumps(dataclasses.asdict(plan)))
    argv = [sys.executable, str(HERE / "load.py"), str(folder / "plan.json"), str(folder / "clients.jsonl")]
    return client.start(argv, folder / "load.log", CLIENT_CORE)


def read_attempts(folder: Path) -> list[Attempt]:
    return [json.loads(line) for line in (folder / "clients.jsonl").read_text().splitlines()]


def start_pooling_balancer(client: Host, folder: Path, server: str, connections: int) -> None:
    """HAProxy on the client's loopback, which sends everything over a few connections that it keeps."""
    (folder / "haproxy.cfg").write_text(
        f"""
        global
            maxconn 4000
            nbthread 1
        listen web
            mode http
            bind 127.0.0.1:80
            timeout connect 5s
            timeout client 2m
            timeout server 2m
            timeout queue 5s
            http-reuse always
            server web {server} maxconn {connections} pool-purge-delay 1h
        """.rstrip(" ")
    )
    client.start(["haproxy", "-db", "-f", f"{folder}/haproxy.cfg"], folder / "haproxy.log", CLIENT_CORE)
    client.await_port(80)
