"""`enma watch` on a test host, with what reads from it in service: a scraper and a browser."""

import os
import signal
import time

from hosts import CLIENT_CORE, SERVER_CORE
from product import ENMA
from workloads import Site

PORT = 7670
DASHBOARD = f"http://127.0.0.1:{PORT}"


class Watch:
    """It watches the server's interface from the server's core; its readers run on the other."""

    def __init__(self, site: Site) -> None:
        self.site = site
        argv = [*ENMA, "watch", "--interface", "eth0", "--state-dir", str(site.folder / "state")]
        self.process = site.server.start(argv, site.folder / "enma.log", SERVER_CORE)
        site.server.await_port(PORT)

    def attach_scraper(self) -> None:
        script = f"while sleep 1; do curl -s -o /dev/null {DASHBOARD}/metrics; done"
        self.site.server.start(["sh", "-c", script], self.site.folder / "scraper.log", CLIENT_CORE)

    def attach_browser(self) -> None:
        flags = ["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"]
        flags += ["--remote-debugging-port=0", f"--user-data-dir={self.site.folder / 'browser'}"]
        flags += ["--no-sandbox"] if os.geteuid() == 0 else []
        self.site.server.start(["chromium", *flags, DASHBOARD], self.site.folder / "browser.log", CLIENT_CORE)
        # Only the WebSocket keeps sending once the page has loaded.
        for _ in range(60):
            before = self.bytes_sent()
            time.sleep(2)
            if 0 < before < self.bytes_sent():
                return
        raise TimeoutError("the browser did not open the dashboard's stream")

    def bytes_sent(self) -> int:
        words = self.site.server.run(f"ss -Hti state established sport = :{PORT}").split()
        return sum(int(word.partition(":")[2]) for word in words if word.startswith("bytes_sent:"))

    def metric(self, name: str) -> int:
        lines = self.site.server.run(f"curl -sf {DASHBOARD}/metrics").splitlines()
        return next(int(float(line.split()[1])) for line in lines if line.startswith(f"{name} "))

    def dropped(self) -> int:
        return self.metric("enma_capture_dropped_packets_total")

    def packets(self) -> int:
        return self.metric("enma_capture_packets_total")

    def stop(self) -> None:
        self.process.send_signal(signal.SIGINT)
        self.process.wait(timeout=10)
