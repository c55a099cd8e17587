#!/usr/bin/env python3
"""Measure `enma watch` on one core, idle and while tcpreplay sends at top speed from the other.

FOLDER keeps the workloads, as for offline.py. It needs root.
"""

import argparse
import re
import signal
import time
from dataclasses import dataclass
from pathlib import Path

from hosts import CLIENT_CORE, SERVER_CORE
from measure import MEGABYTE, MEMORY_LIMIT, cpu_seconds, memory_bytes, unless
from product import finish
from watching import Watch
from workloads import SHORT_CONNECTIONS, Site, two_hosts

IDLE_SECONDS = 10
MOST_IDLE_SHARE = 0.01


@dataclass(frozen=True)
class Flood:
    packets_per_second: float
    seconds: float
    reader_cpu_seconds: float

    def show(self, reader: str, dropped: int) -> None:
        share = self.reader_cpu_seconds / self.seconds
        print(
            f"{reader:8} {self.packets_per_second:9,.0f} packets/s, {dropped} dropped, "
            f"{self.reader_cpu_seconds:.2f} s of CPU, {share:.1%} of a core",
            flush=True,
        )


def flood(site: Site, capture: Path, reader: int) -> Flood:
    before = cpu_seconds(reader)
    told = site.client.run(f"taskset -c {CLIENT_CORE} tcpreplay --topspeed --preload-pcap -i eth0 {capture}")
    time.sleep(1.5)  # tcpdump gets its last packets a second late
    sent, seconds = map(float, re.findall(r"Actual: (\d+) packets .* in ([\d.]+) seconds", told)[0])
    return Flood(sent / seconds, seconds, cpu_seconds(reader) - before)


def mirror_port(site: Site) -> None:
    """With no address, neither kernel answers what is replayed."""
    for host in (site.client, site.server):
        host.run("ip link set eth0 mtu 65000 && ip addr flush dev eth0")


def try_tcpdump(site: Site, capture: Path) -> None:
    log = site.folder / "tcpdump.log"
    tcpdump = site.server.start(["tcpdump", "-ni", "eth0", "-B", "32768", "-w", "/dev/null"], log, SERVER_CORE)
    time.sleep(1)
    result = flood(site, capture, tcpdump.pid)
    tcpdump.send_signal(signal.SIGINT)
    tcpdump.wait()
    result.show("tcpdump", int(re.findall(r"(\d+) packets dropped by kernel", log.read_text())[0]))


def idle_share(pid: int) -> float:
    before = cpu_seconds(pid)
    time.sleep(IDLE_SECONDS)
    return (cpu_seconds(pid) - before) / IDLE_SECONDS


def try_enma(site: Site, capture: Path) -> dict[str, str]:
    watch = Watch(site)
    pid = watch.process.pid
    watch.attach_browser()
    watch.attach_scraper()
    idle = idle_share(pid)
    result = flood(site, capture, pid)
    read, dropped, peak = watch.packets(), watch.dropped(), memory_bytes(pid, "VmHWM")
    watch.stop()
    result.show("enma", dropped)
    print(f"enma     {idle:.2%} of a core when idle, {peak / MEGABYTE:.0f} MB at most with the capture buffer")
    return {
        "drops": unless(dropped == 0 and read >= SHORT_CONNECTIONS.packets, f"read {read}, dropped {dropped}"),
        "idle": unless(idle < MOST_IDLE_SHARE, f"{idle:.2%} of a core"),
        "memory": unless(peak < MEMORY_LIMIT, f"{peak} bytes"),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    capture = SHORT_CONNECTIONS.capture(parser.parse_args().folder)
    with two_hosts() as site:
        mirror_port(site)
        try_tcpdump(site, capture)
        results = try_enma(site, capture)
    finish(results, "live targets met")


if __name__ == "__main__":
    main()
