"""Test hosts in network namespaces. They have no default route, so no packet leaves them."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

HERE = Path(__file__).parent
SERVER = "192.0.2.10"
CLIENTS = [f"192.0.2.{n}" for n in range(100, 132)]
CLIENT_CORE, SERVER_CORE = 0, 1


class Host:
    """One namespace and the processes started in it."""

    def __init__(self, name: str) -> None:
        self.name = f"lab{os.getpid()}{name}"
        subprocess.run(["ip", "netns", "add", self.name], check=True)
        self.run("ip link set lo up")

    def run(self, command: str, check: bool = True) -> str:
        argv = ["ip", "netns", "exec", self.name, "sh", "-c", command]
        return subprocess.run(argv, check=check, stdout=subprocess.PIPE, text=True).stdout

    def start(self, argv: list[str], log: Path, core: int | None = None) -> subprocess.Popen[bytes]:
        pin = [] if core is None else ["taskset", "-c", str(core)]
        with log.open("ab") as out:
            return subprocess.Popen(
                ["ip", "netns", "exec", self.name, *pin, *argv],
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=out,
                start_new_session=True,
            )

    def await_port(self, port: int) -> None:
        for _ in range(1800):
            if self.run(f"ss -Hltn sport = :{port}"):
                return
            time.sleep(0.05)
        raise TimeoutError(f"nothing listens on port {port} in {self.name}")

    def go_silent(self) -> None:
        """Look like a halted machine: take nothing in and send nothing, not even ARP."""
        self.run("""nft 'table netdev halt {
            chain rx { type filter hook ingress device eth0 priority 0; policy drop; }; }
            table inet halt { chain tx { type filter hook output priority 0; policy drop; }; }'""")

    def come_back(self) -> None:
        self.run("nft 'delete table netdev halt; delete table inet halt'")

    def tcp_counters(self) -> dict[str, int]:
        names, values = self.run("grep ^TcpExt /proc/net/netstat").splitlines()
        return dict(zip(names.split()[1:], map(int, values.split()[1:]), strict=True))

    def accept_queue(self, port: int) -> int:
        """Connections that the kernel has completed and the server has not yet taken."""
        return sum(int(line.split()[1]) for line in self.run(f"ss -Hltn sport = :{port}").splitlines())

    def pids(self) -> list[int]:
        listed = subprocess.run(["ip", "netns", "pids", self.name], capture_output=True, text=True, check=False)
        return [int(pid) for pid in listed.stdout.split()]

    def cpu_seconds(self, core: int) -> float:
        """CPU time used so far by this host's processes that are pinned to `core`."""
        ticks = 0
        for pid in self.pids():
            with suppress(OSError):
                if os.sched_getaffinity(pid) == {core}:
                    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
                    ticks += sum(map(int, fields[11:15]))
        return ticks / os.sysconf("SC_CLK_TCK")

    def close(self) -> None:
        for pid in self.pids():
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        subprocess.run(["ip", "netns", "del", self.name], check=True)


def link(client: Host, server: Host, folder: Path, rtt_ms: float, loss: float, static_arp: bool) -> None:
    """Join two hosts: a veth pair, or two tap devices and wan.py where the path has delay or loss."""
    if rtt_ms or loss:
        for host in (client, server):
            host.run("ip tuntap add eth0 mode tap")
        server.start(
            [sys.executable, str(HERE / "wan.py"), client.name, str(rtt_ms), str(loss)],
            folder / "wan.log",
            core=CLIENT_CORE,
        )
    else:
        client.run(f"ip link add eth0 type veth peer name eth0 netns {server.name}")
    server.run(f"ip link set eth0 address 02:00:00:00:00:10 up && ip addr add {SERVER}/24 dev eth0")
    client.run("ip link set eth0 address 02:00:00:00:00:01 up")
    for address in CLIENTS:
        client.run(f"ip addr add {address}/24 dev eth0")
        server.run(f"ip neigh add {address} lladdr 02:00:00:00:00:01 dev eth0")
    if static_arp:
        client.run(f"ip neigh add {SERVER} lladdr 02:00:00:00:00:10 dev eth0")


def make_certificate(folder: Path) -> None:
    """A self-signed cert.pem for shop.example, and its key.pem."""
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", "key.pem"]
    argv = ["openssl", "req", "-x509", *key, "-subj", "/CN=shop.example", "-out", "cert.pem"]
    subprocess.run(argv, cwd=folder, check=True, capture_output=True)


def play(timeline: Iterable[tuple[float, Callable[[], object]]], zero: float) -> None:
    """Do each thing at its time, which counts from the Unix time `zero`."""
    for at, action in sorted(timeline, key=lambda event: event[0]):
        time.sleep(max(0.0, zero + at - time.time()))
        action()
