#!/usr/bin/env python3
"""Close the loop: a real HAProxy over three real servers, with and without enma. Needs root.

In each case four HAProxy set-ups run side by side on the same requests: `usual` (round robin, HTTP
checks) and `tuned` (least connections, observe layer7), each alone and with enma as its agent. A bad
request is one that failed or took over a second.

Four cases break one server for 20 s, and count the bad requests then and in the 10 s after. In the
fifth nothing breaks, but the servers have 2, 4 and 8 workers and the pool is near its limit.

A case holds where enma cuts `usual` to a third and costs `tuned` at most 10% plus five requests. A
mended server must be back in use, and the unequal servers' weights must settle near the true ratio.

`rolling-deploy` drains, stops, starts and readies each server in turn through HAProxy, with enma on the
agent check and on the Runtime API. It holds where no alert is sent and no request is bad.
"""

import argparse
import csv
import json
import shlex
import signal
import socket
import statistics
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path

from clients import Plan, Stream, read_attempts, start_load
from hosts import Host
from product import ENMA, finish
from servers import Commands, Service, apache, nginx

ADDRESSES = ["192.0.2.10", "192.0.2.11", "192.0.2.12"]
DASHBOARD_PORT, AGENT_PORT = 7670, 7671
AGENT_CHECK = ["--agent-check", f"127.0.0.1:{AGENT_PORT}"]
SETUPS = {"usual": ("roundrobin", ""), "tuned": ("leastconn", "observe layer7 error-limit 5 on-error mark-down")}
MIXED_PAGES = ["/work.php?wait=100", "/work.php?wait=100", "/work.php?wait=40", "/page.html"]
FAULT_AT, MENDED_AT, END = 15, 35, 45
UNEQUAL_WORKERS = [2, 4, 8]
SETTLED_SECONDS = 45
DEPLOY = "rolling-deploy"
# Seconds: before the first server, for each one's turn, and after the last, which covers an alert's group_wait.
DEPLOY_FROM, DEPLOY_TURN, DEPLOY_TAIL = 15, 20, 35


@dataclass
class Case:
    servers: list[Commands]
    load: Stream
    counted_from: float = 0
    events: dict[int, Callable[[Service], object]] = field(default_factory=dict)  # for the first server


@dataclass
class Outcome:
    bad: int
    requests: int
    weights: list[list[int]]  # each second, for each server
    back_in_use: bool


def fault(server: Commands, fail: Callable[[Service], object], mend: Callable[[Service], object]) -> Case:
    return Case([server] * 3, Stream(0, END, 60, MIXED_PAGES), FAULT_AT, {FAULT_AT: fail, MENDED_AT: mend})


CASES = {
    "php-loses-workers": fault(
        nginx(children=12),
        lambda s: s.hit(signal.SIGSTOP, s.processes[:1], spare=1),
        lambda s: s.hit(signal.SIGCONT, s.processes[:1]),
    ),
    "php-unreachable": fault(
        nginx(children=12),
        lambda s: (s.folder / "fpm.sock").rename(s.folder / "gone"),
        lambda s: (s.folder / "gone").rename(s.folder / "fpm.sock"),
    ),
    "server-hangs": fault(apache(12), lambda s: s.hit(signal.SIGSTOP), lambda s: s.hit(signal.SIGCONT)),
    "host-halts": fault(apache(12), lambda s: s.host.go_silent(), lambda s: s.host.come_back()),
    # A worker serves just under ten of these a second.
    "unequal-capacity": Case(
        [nginx(children=workers) for workers in UNEQUAL_WORKERS], Stream(0, 150, 118, ["/work.php?wait=100"])
    ),
}


def configuration(folder: Path, setup: str, with_agent: bool) -> str:
    balance, observe = SETUPS[setup]
    agent = f"agent-check agent-addr 127.0.0.1 agent-port {AGENT_PORT} agent-inter 250ms" if with_agent else ""
    servers = "".join(f'server s{n} {a}:80 agent-send "{a}:80\\n"\n' for n, a in enumerate(ADDRESSES))
    return f"""
        global
            maxconn 2000
            nbthread 1
            stats socket {folder}/admin.sock level admin
        listen web
            mode http
            bind 127.0.0.1:80
            timeout connect 2s
            timeout client 10s
            timeout server 10s
            option redispatch
            option httpchk GET /page.html
            balance {balance}
            default-server weight 100 check {observe} {agent}
            {servers}"""


def ask_haproxy(folder: Path, command: str) -> list[str]:
    with socket.socket(socket.AF_UNIX) as admin:
        admin.connect(f"{folder}/admin.sock")
        admin.sendall(f"{command}\n".encode())
        return admin.makefile().readlines()


def server_statistics(folder: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(ask_haproxy(folder, "show stat -1 4 -1")))


def start_pool(stack: ExitStack, front: Host, name: str, folder: Path, case: Case) -> list[Service]:
    front.run("ip link add pool type bridge && ip addr add 192.0.2.1/24 dev pool && ip link set pool up")
    services = []
    for n, (address, commands) in enumerate(zip(ADDRESSES, case.servers, strict=True)):
        host = stack.enter_context(closing(Host(f"{name}s{n}")))
        front.run(f"ip link add s{n} type veth peer name eth0 netns {host.name} && ip link set s{n} master pool up")
        host.run(f"ip addr add {address}/24 dev eth0 && ip link set eth0 up")
        (folder / f"s{n}").mkdir()
        services.append(Service(host, folder / f"s{n}", address, 80, commands))
    return services


def start_balancer(front: Host, folder: Path, setup: str, steering: list[str]) -> None:
    """`steering` holds enma's flags, and is empty for HAProxy alone."""
    if steering:
        options = ["--interface", "pool", "--state-dir", f"{folder}/state", *steering]
        front.start([*ENMA, "watch", *options], folder / "enma.log")
        front.await_port(DASHBOARD_PORT)
    (folder / "haproxy.cfg").write_text(configuration(folder, setup, "--agent-check" in steering))
    front.start(["haproxy", "-db", "-f", f"{folder}/haproxy.cfg"], folder / "haproxy.log")
    front.await_port(80)


def trial(case: Case, setup: str, with_enma: bool, seed: int, capture: Path | None) -> Outcome:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        name = f"{setup}{with_enma:d}"
        front = stack.enter_context(closing(Host(name)))
        services = start_pool(stack, front, name, folder, case)
        if capture:
            front.start(["tcpdump", "-i", "pool", "-U", "-Z", "root", "-w", str(capture)], folder / "tcpdump.log")
        start_balancer(front, folder, setup, AGENT_CHECK if with_enma else [])

        zero = time.time() + 3
        load = start_load(front, folder, Plan([case.load], "127.0.0.1", 80, False, zero, seed, ["127.0.0.1"]))
        seconds = []
        for second in range(int(case.load.end) + 1):
            time.sleep(max(0, zero + second - time.time()))
            if second in case.events:
                case.events[second](services[0])
            seconds.append(server_statistics(folder))
        load.wait()
        counted = [attempt for attempt in read_attempts(folder) if attempt["at"] >= zero + case.counted_from]
    return Outcome(
        bad=sum(attempt.get("status") != 200 or attempt["seconds"] > 1 for attempt in counted),
        requests=len(counted),
        weights=[[int(server["weight"]) for server in servers] for servers in seconds],
        back_in_use=int(seconds[-1][0]["stot"]) - int(seconds[-3][0]["stot"]) >= 10,
    )


def judge_ratio(outcome: Outcome) -> str:
    """Print where the weights settled, and return the complaint if there is one."""
    settled = list(zip(*outcome.weights[-SETTLED_SECONDS:], strict=True))
    ideal = [100 * workers // max(UNEQUAL_WORKERS) for workers in UNEQUAL_WORKERS]
    ranges = ", ".join(f"{min(weights)} to {max(weights)}" for weights in settled)
    print(f"  weights in the last {SETTLED_SECONDS} s: {ranges}; the true ratio is {ideal}")
    if any(abs(statistics.median(weights) - true) > 10 for weights, true in zip(settled, ideal, strict=True)):
        return "the weights are far from the true ratio"
    return "the weights do not settle" if any(max(weights) - min(weights) > 5 for weights in settled) else ""


def compare(name: str, options: argparse.Namespace) -> str:
    def run(setup: str, with_enma: bool) -> Outcome:
        capture = options.captures / f"{name}-{setup}.pcap" if options.captures and with_enma else None
        return trial(CASES[name], setup, with_enma, options.seed, capture)

    runs = [(setup, with_enma) for setup in SETUPS for with_enma in (False, True)]
    with ThreadPoolExecutor(len(runs)) as pool:
        outcomes = dict(zip(runs, pool.map(run, *zip(*runs, strict=True)), strict=True))
    bad = {run: outcome.bad for run, outcome in outcomes.items()}
    figures = ", ".join(f"{setup}{' + enma' * with_enma} {count}" for (setup, with_enma), count in bad.items())
    print(f"{name}: bad requests of {outcomes['usual', False].requests}: {figures}", flush=True)
    if options.weights:
        for setup in SETUPS:
            for n, weights in enumerate(zip(*outcomes[setup, True].weights, strict=True)):
                print(f"  {setup} s{n}:", *weights)

    if not CASES[name].events and (complaint := judge_ratio(outcomes["usual", True])):
        return complaint
    if not all(outcomes[setup, True].back_in_use for setup in SETUPS):
        return "the first server is out of use at the end"
    holds = bad["usual", True] <= bad["usual", False] / 3 and bad["tuned", True] <= 1.1 * bad["tuned", False] + 5
    return "" if holds else figures


def deploy_one(folder: Path, name: str, service: Service, start: float) -> None:
    """It stays down for long enough that HAProxy's checks find its port closed several times."""
    time.sleep(max(0, start - time.time()))
    ask_haproxy(folder, f"set server web/{name} state drain")
    time.sleep(2)
    service.tell(signal.SIGTERM)
    time.sleep(9)
    service.start()
    time.sleep(5)
    ask_haproxy(folder, f"set server web/{name} state ready")


def deploy(way: str, seed: int) -> str:
    """Return the complaint if there is one."""
    end = DEPLOY_FROM + len(ADDRESSES) * DEPLOY_TURN + DEPLOY_TAIL
    case = Case([nginx(children=12)] * len(ADDRESSES), Stream(0, end, 60, MIXED_PAGES))
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        front = stack.enter_context(closing(Host(way)))
        services = start_pool(stack, front, way, folder, case)
        steering = AGENT_CHECK if way == "agent" else ["--haproxy-socket", f"{folder}/admin.sock"]
        # Nothing listens there, so each alert shows as a failure of the receiver.
        start_balancer(front, folder, "usual", [*steering, "--webhook", "http://127.0.0.1:9/"])

        zero = time.time() + 3
        load = start_load(front, folder, Plan([case.load], "127.0.0.1", 80, False, zero, seed, ["127.0.0.1"]))
        for n, service in enumerate(services):
            deploy_one(folder, f"s{n}", service, zero + DEPLOY_FROM + n * DEPLOY_TURN)
        load.wait()
        attempts = read_attempts(folder)
        status, listed = (json.loads(front.run(shlex.join([*ENMA, it, "--json"]))) for it in ("status", "incidents"))
    bad = sum(attempt.get("status") != 200 or attempt["seconds"] > 1 for attempt in attempts)
    alerts = status["receivers"][0]["failures"] + status["receivers"][0]["queued"]
    figures = f"{bad} bad requests of {len(attempts)}, {len(listed['incidents'])} incidents, {alerts} attempts to alert"
    print(f"{DEPLOY}, {way}: {figures}", flush=True)
    if any(server["weight"] < 100 for server in status["servers"]):
        return f"{way}: a weight is not back"
    return f"{way}: {figures}" if bad or alerts else ""


def run_case(name: str, options: argparse.Namespace) -> str:
    if name != DEPLOY:
        return compare(name, options)
    with ThreadPoolExecutor() as pool:
        return "; ".join(filter(None, pool.map(lambda way: deploy(way, options.seed), ["agent", "runtime"])))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    names = [*CASES, DEPLOY]
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of: {', '.join(names)}")
    parser.add_argument("--seed", type=int, default=1, help="for the requests' times and pages")
    parser.add_argument("--weights", action="store_true", help="print HAProxy's weights, second by second")
    parser.add_argument("--captures", type=Path, metavar="FOLDER", help="keep what enma saw, for `enma replay`")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(names):
        parser.error(f"no such case: {', '.join(unknown)}")
    if options.captures:
        options.captures.mkdir(parents=True, exist_ok=True)
    finish({name: run_case(name, options) for name in options.cases or names}, "cases hold")


if __name__ == "__main__":
    main()
