"""Record the capture that `make demo` replays. Needs root, and enma to steer.

usage: site_demo.py OUT.pcap.zst

HAProxy shares a shop's traffic among four application servers, which use PostgreSQL, Redis, a payment
service and DNS. First a sale saturates the third, which has too few workers, and enma steers around it.
When that is over, a migration locks a table in PostgreSQL.
"""

import sys
from pathlib import Path
from signal import SIGTERM

from product import ENMA
from sites import programs
from sites.network import Site
from sites.parts import APP3, POSTGRES, SHOP, behind_the_shop, lock, run, tell
from sites.recorder import record
from sites.scenario import Scenario, Stream

WORKERS = {"app1": 8, "app2": 8, "app3": 2, "app4": 8}
SALE_FROM, SALE_TO, STEERED_UNTIL, LOCK_AT, LOCK_SECONDS, END = 24, 44, 60, 70, 13, 110


def build(site: Site) -> None:
    programs.postgres(site)
    behind_the_shop(site)
    for host, workers in WORKERS.items():
        programs.gunicorn(site, host, workers, SLOWER="7", MOST_ITEMS="200")
    # Its own health checks would otherwise take every server out during the lock.
    programs.haproxy(site, list(WORKERS), options="timeout check 20s")
    argv = [*ENMA, "watch", "--interface", "br0", "--state-dir", f"{site.folder}/state"]
    site.start("switch", "enma", [*argv, "--haproxy-socket", f"{site.folder}/admin.sock"], 7670)


DEMO = Scenario(
    "a sale saturates one application server, and later a migration locks a table",
    build,
    [Stream(0, END, 17, SHOP, pool=16, timeout=20), Stream(SALE_FROM, SALE_TO, 70, SHOP, pool=16, timeout=20)],
    (APP3, POSTGRES),
    fault_at=SALE_FROM,
    events=((STEERED_UNTIL, tell("enma", SIGTERM)), (LOCK_AT, run(lock(LOCK_SECONDS)))),
)

if __name__ == "__main__":
    stem = Path(sys.argv[1].removesuffix(".pcap.zst"))
    record(DEMO, stem, level=19)
    stem.with_suffix(".json").unlink()
