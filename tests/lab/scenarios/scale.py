"""The ends of the scale: a request every few seconds and 20,000 a second, 1 ms and 2 s of work."""

from signal import SIGCONT, SIGSTOP, SIGTERM

from clients import Stream
from scenario import Scenario, hog, wrk
from servers import apache, gunicorn, nginx, node

WIKI = ["/wiki?wait=150", "/wiki?wait=150", "/search?wait=600", "/static/app.css"]
QUICK = ["/api/price?wait=1", "/api/stock?wait=1"]
REPORTS = ["/report?wait=2000", "/export?wait=2000"]
# wrk keeps no log of its requests, so a thin stream beside it shows when clients suffered.
PROBE = Stream(0, 36, 20, ["/ping.txt"], timeout=3)

SCENARIOS = {
    "healthy-sparse": Scenario(
        "Apache gets a request every three seconds, for quick and slow pages",
        apache(10),
        [Stream(0, 130, 0.35, WIKI)],
        fault_at=60,
        allowance=10,
    ),
    "crash-sparse-hang": Scenario(
        "Gunicorn gets a request every three seconds, and freezes",
        gunicorn(3),
        [Stream(0, 120, 0.35, WIKI)],
        "crash",
        fault_at=60,
        allowance=10,
        events=((60, lambda s: s.hit(SIGSTOP)),),
    ),
    "process-sparse-one-worker": Scenario(
        "Gunicorn has one worker for 2 s pages, and one request in six seconds becomes one in 1.3",
        gunicorn(1),
        [Stream(0, 170, 0.16, REPORTS, timeout=60), Stream(70, 110, 0.6, REPORTS, timeout=60)],
        "process_shortage",
        fault_at=70,
        allowance=10,
        workers=1,
    ),
    "restart-sparse": Scenario(
        "nginx gets a request every two seconds, is stopped, and is started again 20 s later",
        nginx(children=5),
        [Stream(0, 100, 0.5, WIKI)],
        "restart",
        fault_at=40,
        allowance=10,
        events=((40, lambda s: s.tell(SIGTERM)), (60, lambda s: s.start())),
    ),
    "healthy-20k": Scenario(
        "nginx goes from 10,000 to 20,000 requests a second and back",
        nginx(children=5),
        [PROBE],
        fault_at=12,
        tools=(wrk(0, 36, 10_000, "/ping.txt"), wrk(12, 24, 10_000, "/ping.txt")),
    ),
    "crash-20k-freeze": Scenario(
        "nginx freezes for 8 s at 20,000 requests a second on kept connections",
        nginx(children=5),
        [PROBE],
        "crash",
        fault_at=12,
        tools=(wrk(0, 36, 20_000, "/ping.txt"),),
        events=((12, lambda s: s.hit(SIGSTOP)), (20, lambda s: s.hit(SIGCONT))),
    ),
    "system-20k-neighbour": Scenario(
        "other programs take the CPU from nginx's one worker at 20,000 requests a second",
        nginx(children=5),
        [PROBE],
        "system_shortage",
        also=("process_shortage",),
        fault_at=12,
        tools=(wrk(0, 36, 20_000, "/ping.txt", pause_ms=80),),
        events=((12, hog(16, 10)),),
    ),
    "process-1ms-slow-neighbours": Scenario(
        "Gunicorn's two workers answer in 1 ms, until calls to a slow partner take them both",
        gunicorn(2),
        [Stream(0, 60, 120, QUICK), Stream(20, 38, 7, ["/api/partner?wait=300"], slow_by_design=True)],
        "process_shortage",
        workers=2,
    ),
    "healthy-1ms-surge": Scenario(
        "Node.js answers in 1 ms, and takes six times its usual load",
        node(),
        [Stream(0, 60, 10, QUICK, requests=8, think=0.05), Stream(20, 40, 50, QUICK, requests=8, think=0.05)],
    ),
    "process-2s-application": Scenario(
        "pages take 2 s, and a surge takes all 24 of php-fpm's children",
        nginx(children=24),
        [Stream(0, 100, 5, REPORTS, timeout=40), Stream(30, 55, 13, REPORTS, timeout=40)],
        "process_shortage",
        fault_at=30,
        workers=24,
    ),
    "healthy-2s-surge": Scenario(
        "pages take 2 s, and Node.js takes eight times its usual load",
        node(),
        [Stream(0, 70, 4, REPORTS), Stream(25, 50, 28, REPORTS)],
        fault_at=25,
    ),
}
