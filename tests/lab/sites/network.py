"""A whole site on one switch, in network namespaces with no route out. The tap is the switch's mirror."""

import shutil
import subprocess
import sys
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from hosts import HERE, Host

HOSTS = {
    "edge": 10,
    "app1": 11,
    "app2": 12,
    "app3": 13,
    "app4": 14,
    "db": 20,
    "cache": 21,
    "pooler": 22,
    "replica": 23,
    "cache2": 24,
    "pay": 30,
    "batch": 40,
    "dns": 53,
}
ADDRESS = {name: f"192.0.2.{number}" for name, number in HOSTS.items()}
BOTS = [f"192.0.2.{n}" for n in range(200, 208)]
WAN_LOSS = 0.003


class Site:
    """Its hosts, which come into being when first named, and the programs on them."""

    def __init__(self, stack: ExitStack, folder: Path, visitors: list[str], rtt_ms: float) -> None:
        self.stack, self.folder, self.hurried = stack, folder, False
        self.hosts: dict[str, Host] = {}
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self.commands: dict[str, tuple[str, list[str]]] = {}
        switch, outside = self.add("switch"), self.add("outside")
        switch.run("ip link add br0 type bridge && ip link set br0 up")
        if rtt_ms:
            for host in (switch, outside):
                host.run("ip tuntap add eth0 mode tap && ip link set eth0 up")
            switch.run("ip link set eth0 master br0")
            wan = [sys.executable, str(HERE / "wan.py"), outside.name, str(rtt_ms), str(WAN_LOSS)]
            self.start("switch", "wan", wan)
        else:
            self.plug("outside")
        outside.run(" && ".join(f"ip addr add {address}/24 dev eth0" for address in visitors))

    def add(self, name: str) -> Host:
        host = self.hosts[name] = self.stack.enter_context(closing(Host(name)))
        resolver = Path("/etc/netns") / host.name
        resolver.mkdir(parents=True)
        (resolver / "resolv.conf").write_text(f"nameserver {ADDRESS['dns']}\n")
        self.stack.callback(shutil.rmtree, resolver)
        return host

    def plug(self, name: str) -> None:
        host, switch = self.hosts[name], self.hosts["switch"]
        switch.run(f"ip link add {name} type veth peer name eth0 netns {host.name} && ip link set {name} master br0 up")
        host.run("ip link set eth0 up")

    def host(self, name: str) -> Host:
        if name not in self.hosts:
            self.add(name)
            self.plug(name)
            self.hosts[name].run(f"ip addr add {ADDRESS[name]}/24 dev eth0")
        return self.hosts[name]

    def start(self, host: str, name: str, argv: list[str], port: int = 0) -> subprocess.Popen[bytes]:
        self.commands[name] = host, argv
        process = self.processes[name] = self.host(host).start(argv, self.folder / f"{name}.log")
        if self.hurried:
            favour(process.pid)
        if port:
            self.host(host).await_port(port)
        return process

    def start_again(self, name: str) -> None:
        host, argv = self.commands[name]
        self.start(host, name, argv)

    def hurry(self) -> None:
        """Put the site ahead of other work on the machine, such as the next site being built."""
        self.hurried = True
        for host in self.hosts.values():
            for pid in host.pids():
                favour(pid)

    def write(self, name: str, text: str) -> Path:
        (self.folder / name).write_text(text)
        return self.folder / name


def favour(pid: int) -> None:
    """The scheduler shares the CPU among sessions first, so a process's own nice value would do nothing."""
    with suppress(OSError):
        Path(f"/proc/{pid}/autogroup").write_text("-15")
