#!/usr/bin/env python3
"""Record real clients against nginx, with what its access log says beside each capture.

usage: record.py [CASE...]

Needs root, nginx, tcpdump, curl, h2load, chromium, openssl and zstd. It runs in a network namespace
of its own. Each NAME.json holds what tests/it/flow/recordings.rs expects of NAME.pcap.zst.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent

NGINX = """
daemon off; user root; pid nginx.pid; error_log error.log; events {}
http {
    log_format status '$status'; access_log access.log status; default_type text/html;
    client_body_temp_path body; proxy_temp_path proxy;
    ssl_certificate cert.pem; ssl_certificate_key key.pem; ssl_protocols TLSv1.2 TLSv1.3;
    ssl_session_cache shared:sessions:1m; ssl_early_data on;
    server {
        listen 80; listen 81 http2; listen 82 proxy_protocol; listen 443 ssl; listen 8443 ssl http2;
        root www;
        location /app/ {
            proxy_pass http://127.0.0.1:9000; proxy_http_version 1.1; proxy_buffering off;
            proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection upgrade;
        }
    }
}
"""
PAGE = (
    """<link rel=icon href=data:,>"""
    + "".join(f"<img src=/{n}.svg>" for n in range(12))
    + """<script>
(async () => { for (let n = 0; n < 8; n++) await (await fetch('/app/slow?' + n)).text() })()
</script>"""
)
CHAT = """<link rel=icon href=data:,><script>
const socket = new WebSocket(`wss://${location.host}/app/socket`);
let n = 0;
setInterval(() => socket.send('x'.repeat([60, 700, 30, 150][n++ % 4])), 1500);
</script>"""

CURL = "curl -sk"
MIX = "{0}/1.svg {0}/app/slow {0}/missing {0}/app/chunks {0}/large"
CHROMIUM = (
    "timeout {0} chromium --headless --no-sandbox --ignore-certificate-errors --user-data-dir=profile "
    "--disable-background-networking --remote-debugging-port=0 {1}"
)
REQUEST = r"printf 'GET /app/slow HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n' > request"
OPENSSL = "openssl s_client -connect localhost:443 -ign_eof -sess_out session"


@dataclass
class Case:
    about: str
    client: str
    # "read": exactly the log. "inferred": within 5% of it. "multiplexed": some, and none left over.
    expect: str
    unanswered: int = 0


def curls(base: str, options: str = "") -> str:
    return (
        f"{CURL} {options} {MIX.format(base)}; {CURL} {options} -I {base}/large; "
        f"{CURL} {options} -H 'Expect: 100-continue' --data-binary @www/large {base}/app/slow"
    )


CASES = {
    "curl-http1": Case("keep-alive, chunks, HEAD and 100-continue", curls("http://localhost"), "read"),
    "curl-proxy-protocol": Case("behind a PROXY header", curls("http://localhost:82", "--haproxy-protocol"), "read"),
    "h2load-pipelined": Case(
        "eight requests in flight on each connection",
        "h2load --h1 -n60 -c2 -m8 http://localhost/1.svg /missing /2.svg",
        "read",
    ),
    "h2load-h2c": Case(
        "cleartext HTTP/2 with overlapping streams",
        "h2load -n60 -c2 -m8 http://localhost:81/1.svg /missing /app/slow",
        "read",
    ),
    "chromium-http1": Case("a page with images and fetches", CHROMIUM.format(25, "http://localhost/"), "read"),
    "curl-tls13": Case("TLS 1.3", curls("https://localhost"), "inferred"),
    "curl-tls12": Case("TLS 1.2", curls("https://localhost", "--tls-max 1.2"), "inferred"),
    "curl-resumed": Case(
        "a resumed session for each request",
        f"{CURL} -H 'Connection: close' 'https://localhost/app/slow?[1-6]'",
        "inferred",
    ),
    "openssl-early-data": Case(
        "requests as 0-RTT data",
        f"{REQUEST}; {OPENSSL} < request; for n in 1 2 3; do {OPENSSL} -sess_in session -early_data request; done",
        "inferred",
    ),
    "chromium-tls": Case("HTTP/1.1 under TLS 1.3", CHROMIUM.format(25, "https://localhost/"), "inferred"),
    "chromium-websocket": Case(
        "a WebSocket whose messages get no reply", CHROMIUM.format(50, "https://localhost/chat.html"), "inferred"
    ),
    "curl-h2": Case("HTTP/2 under TLS 1.3", curls("https://localhost:8443"), "multiplexed"),
    "curl-h2-tls12": Case("HTTP/2 under TLS 1.2", curls("https://localhost:8443", "--tls-max 1.2"), "multiplexed"),
    "h2load-h2": Case(
        "overlapping streams under TLS", "h2load -n60 -c3 -m4 https://localhost:8443/app/slow /1.svg", "multiplexed"
    ),
    "chromium-h2": Case(
        "a page over HTTP/2, which then idles", CHROMIUM.format(50, "https://localhost:8443/"), "multiplexed"
    ),
    "curl-h2-hung": Case(
        "HTTP/2 requests that the application never answers",
        f"for n in 1 2 3; do {CURL} -m3 https://localhost:8443/app/hang; done",
        "multiplexed",
        3,
    ),
    "h2load-h2-hung": Case(
        "the same from a client that sends its request with its preface",
        "h2load -n3 -c3 -T3 https://localhost:8443/app/hang",
        "multiplexed",
        3,
    ),
}


def prepare(folder: Path) -> None:
    files = {"index.html": PAGE, "chat.html": CHAT, "large": "x" * 20_000}
    files |= {f"{n}.svg": "<svg xmlns='http://www.w3.org/2000/svg'/>" + " " * 40 * n for n in range(12)}
    (folder / "www").mkdir()
    for name, text in files.items():
        (folder / "www" / name).write_text(text)
    (folder / "nginx.conf").write_text(NGINX)
    subprocess.run(
        "ip link set lo up mtu 1500 && openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 "
        "-nodes -subj /CN=localhost -keyout key.pem -out cert.pem",
        shell=True,
        cwd=folder,
        check=True,
        capture_output=True,
    )


def record(name: str, case: Case, folder: Path) -> None:
    log, capture = folder / "access.log", folder / "capture.pcap"
    log.write_text("")
    tap = subprocess.Popen(
        [
            "tcpdump",
            "-ni",
            "lo",
            "-Z",
            "root",
            "-w",
            capture,
            "ip and tcp and (portrange 80-82 or port 443 or port 8443)",
        ],
        stderr=subprocess.PIPE,
    )
    assert tap.stderr and b"listening" in tap.stderr.readline()
    subprocess.run(case.client, shell=True, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    time.sleep(2)
    tap.send_signal(signal.SIGINT)
    tap.wait()
    # nginx logs 499 for a client that left before the response.
    statuses = Counter(status for status in log.read_text().split() if status != "499")
    expected = {
        "about": case.about,
        "expect": case.expect,
        "logged": dict(sorted(statuses.items())),
        "unanswered": case.unanswered,
    }
    (HERE / f"{name}.json").write_text(json.dumps(expected) + "\n")
    subprocess.run(["zstd", "-qf19", capture, "-o", HERE / f"{name}.pcap.zst"], check=True)
    print(name, dict(statuses), flush=True)


def main(names: list[str]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        prepare(folder)
        servers = [
            subprocess.Popen([sys.executable, HERE / "app.py"]),
            subprocess.Popen(["nginx", "-p", folder, "-c", "nginx.conf", "-e", "error.log"]),
        ]
        try:
            time.sleep(3)
            for name in names or CASES:
                record(name, CASES[name], folder)
        finally:
            for server in servers:
                server.terminate()
                server.wait()


if __name__ == "__main__":
    if sys.argv[1:2] != ["--inside"]:
        os.execvp("unshare", ["unshare", "-n", sys.executable, __file__, "--inside", *sys.argv[1:]])
    main(sys.argv[2:])
