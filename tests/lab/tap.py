"""tcpdump on a test host's interface."""

import signal
import subprocess
import time
from pathlib import Path

from hosts import CLIENT_CORE, Host


class Spoiled(Exception):
    """The recording does not show what it was meant to. Recording it again may."""


class Tap:
    def __init__(self, host: Host, interface: str, folder: Path, keep: str = "tcp or arp") -> None:
        self.capture, self.log = folder / "wire.pcap", folder / "tap.log"
        argv = ["tcpdump", "-ni", interface, "-B", "262144", "-Z", "root", "-w", str(self.capture), keep]
        self.process = host.start(argv, self.log, CLIENT_CORE)
        while "listening on" not in self.log.read_text():
            if self.process.poll() is not None:
                raise Spoiled(self.log.read_text())
            time.sleep(0.01)

    def stop(self) -> None:
        time.sleep(1.5)  # libpcap hands packets over up to a second late
        self.process.send_signal(signal.SIGINT)
        self.process.wait()
        if "\n0 packets dropped by kernel" not in self.log.read_text():
            raise Spoiled("the capture lost packets")

    def compress_to(self, path: Path, level: int = 9) -> None:
        subprocess.run(["zstd", "-qf", f"-{level}", "--long=24", str(self.capture), "-o", str(path)], check=True)
