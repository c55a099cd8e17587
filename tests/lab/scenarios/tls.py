"""Under TLS, where there are no routes and no status codes."""

from signal import SIGSTOP

from clients import Stream
from scenario import Scenario, h2load, hog
from servers import apache, gunicorn, nginx, node

STORE = ["/cart?wait=70", "/products?wait=120", "/api/session?wait=25", "/static/app.js"]
PAGES = ["/cart?wait=70", "/products?wait=120"]
RENDER = ["/render?wait=5&cpu=20", "/thumbnail?cpu=12", "/api/session?wait=10&cpu=3"]
REPORTS = ["/report?wait=300", "/search?wait=240"]
POLL = ["/events?wait=6000"]
BROWSERS = Stream(0, 60, 6, STORE, requests=4, think=0.2)

SCENARIOS = {
    "process-tls-fpm": Scenario(
        "behind nginx with TLS, a surge takes all 4 of php-fpm's children; handshakes stay quick (30 ms round trips)",
        nginx(children=4, tls=True),
        [BROWSERS, Stream(20, 38, 36, PAGES)],
        "process_shortage",
        tls=True,
        rtt_ms=30,
        workers=4,
    ),
    "process-tls-few-requests": Scenario(
        "behind nginx with TLS, a few more visitors take both of php-fpm's children",
        nginx(children=2, tls=True),
        [Stream(0, 55, 0.6, REPORTS, requests=4, think=0.6), Stream(22, 32, 2.8, REPORTS, requests=3, think=0.1)],
        "process_shortage",
        fault_at=22,
        tls=True,
        workers=2,
        allowance=10,
    ),
    "healthy-tls-few-requests-long-polls": Scenario(
        "a quiet nginx with TLS starts to hold long polls",
        nginx(tls=True),
        [
            Stream(0, 50, 0.6, PAGES, requests=4, think=0.6),
            Stream(20, 35, 0.8, POLL, requests=2, timeout=12, slow_by_design=True),
        ],
        tls=True,
    ),
    "process-tls-gunicorn": Scenario(
        "a surge takes all 3 of Gunicorn's sync workers, which also do the TLS handshakes",
        gunicorn(3, tls=True),
        [Stream(0, 60, 12, STORE), Stream(20, 38, 28, PAGES)],
        "process_shortage",
        tls=True,
        workers=3,
    ),
    "socket-tls-node-limit": Scenario(
        "long polls use up Node.js's maxConnections under TLS",
        node(max_connections=50, tls=True),
        [Stream(0, 65, 18, STORE), Stream(20, 38, 16, POLL, timeout=12, slow_by_design=True)],
        "socket_shortage",
        tls=True,
    ),
    "system-tls-apache-cpu": Scenario(
        "a surge of CPU-heavy pages uses up the CPU of Apache with TLS",
        apache(250, tls=True),
        [Stream(0, 60, 14, RENDER), Stream(20, 35, 60, RENDER)],
        "system_shortage",
        tls=True,
    ),
    "system-tls-neighbour": Scenario(
        "other programs take the CPU from nginx with TLS and php-fpm (20 ms round trips)",
        nginx(tls=True),
        [Stream(0, 60, 7, RENDER, requests=4, think=0.2)],
        "system_shortage",
        tls=True,
        rtt_ms=20,
        events=((20, hog(14, 18)),),
    ),
    "crash-tls-hang": Scenario(
        "Node.js with TLS freezes; the kernel still takes connections and ClientHellos",
        node(tls=True),
        [BROWSERS],
        "crash",
        tls=True,
        events=((20, lambda s: s.hit(SIGSTOP)),),
    ),
    "healthy-tls-http2": Scenario(
        "nginx serves quick and slow pages side by side over HTTP/2, and the load triples",
        nginx(tls=True),
        [Stream(0, 60, 2, STORE)],
        tls=True,
        tools=(h2load(0, 60, 5, 6, [*STORE, "/search?wait=700"]), h2load(20, 40, 7, 9, [*STORE, "/search?wait=700"])),
    ),
    "healthy-tls-websockets": Scenario(
        "Node.js with TLS starts to hold WebSockets, whose messages get no reply",
        node(tls=True),
        [Stream(0, 60, 3, STORE, requests=4, think=0.2), Stream(20, 40, 6, ["/chat"], websocket=20)],
        tls=True,
    ),
    "healthy-tls-long-polls": Scenario(
        "nginx with TLS starts to hold long polls, one after another on each connection",
        nginx(children=120, tls=True),
        [BROWSERS, Stream(20, 40, 1.1, POLL, requests=3, timeout=12, slow_by_design=True)],
        tls=True,
    ),
    "healthy-tls-slower-mix": Scenario(
        "under TLS, most visitors move from quick pages to a search that takes six times as long",
        apache(80, tls=True),
        [
            Stream(0, 20, 20, STORE),
            Stream(20, 60, 5, STORE),
            Stream(20, 60, 15, ["/search?wait=450"], slow_by_design=True),
        ],
        tls=True,
    ),
}
