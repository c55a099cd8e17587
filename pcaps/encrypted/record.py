#!/usr/bin/env python3
"""Record real clients against real proxies while pages queue, with what the proxy's log says beside each capture.

usage: record.py FOLDER [SERVER-CLIENT...]

Needs root, nginx, caddy, haproxy, curl, h2load, node, chromium, gtlsclient, tcpdump, openssl and zstd. It runs in a
network namespace of its own. Each NAME.json holds what tests/it/sensor/flow/estimates.rs expects of NAME.pcap.zst,
and NAME.keys the secrets of its throwaway sessions.
"""

import json
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
# A request that took longer than this has waited in the queue.
QUEUED_SECONDS = 0.25

CONFIGURATIONS = {
    "nginx": """daemon off; user root; pid nginx.pid; events {}
        http { log_format json '{"duration": $request_time, "uri": "$uri"}'; access_log access.log json;
            client_body_temp_path body; proxy_temp_path proxy;
            server { listen 443 ssl http2; ssl_certificate cert.pem; ssl_certificate_key key.pem;
                ssl_protocols TLSv1.2 TLSv1.3; location / { proxy_pass http://127.0.0.1:9000; } } }""",
    "caddy": """{\nadmin off\nauto_https off\n}
        :443 {\ntls cert.pem key.pem\nlog {\noutput stdout\nformat json\n}\nreverse_proxy 127.0.0.1:9000\n}""",
    "haproxy": """global\nlog stdout format raw local0\nmaxconn 1000
        defaults\nmode http\nlog global\ntimeout connect 3s\ntimeout client 60s\ntimeout server 30s
        log-format '{"duration": %Ta.0e-3, "uri": "%HP"}'
        listen web\nbind :443 ssl crt both.pem alpn h2\nserver app 127.0.0.1:9000""",
}
SERVERS = {
    "nginx": "nginx -p . -c server.conf -e error.log",
    "caddy": "caddy run --adapter caddyfile --config server.conf",
    "haproxy": "haproxy -db -f server.conf",
}
CHROMIUM = (
    "chromium --headless --no-sandbox --ignore-certificate-errors --user-data-dir=profile "
    "--disable-background-networking --remote-debugging-port=0 https://localhost/"
)
KEY_HASH = "openssl pkey -in key.pem -pubout -outform der | openssl dgst -sha256 -binary | base64"
CIPHERS = [
    "--tls13-ciphers TLS_AES_128_GCM_SHA256",
    "--tls13-ciphers TLS_AES_256_GCM_SHA384 --http1.1",
    "--tls13-ciphers TLS_CHACHA20_POLY1305_SHA256",
    "--tls-max 1.2 --ciphers ECDHE-ECDSA-AES128-GCM-SHA256 --http1.1",
    "--tls-max 1.2 --ciphers ECDHE-ECDSA-AES256-GCM-SHA384",
    "--tls-max 1.2 --ciphers ECDHE-ECDSA-CHACHA20-POLY1305",
]
CLIENTS = {
    "curl": "curl -sk -Z --parallel-max 30 'https://localhost/page/[1-120]' && curl -sk https://localhost/file/last",
    "h2load": "h2load -n180 -c2 -m15 https://localhost/page/1 /page/2 /file/1; h2load https://localhost/file/last",
    "node": f"node --tls-keylog=keys {HERE}/visit.js",
    "chromium": CHROMIUM,
    "chromium3": f"{CHROMIUM} --origin-to-force-quic-on=localhost:443 --host-resolver-rules='MAP localhost 127.0.0.1' "
    f"--ignore-certificate-errors-spki-list=$({KEY_HASH})",
    "ciphers": "; ".join(f"curl -sk {options} https://localhost/file/1 https://localhost/page/2" for options in CIPHERS)
    + "; SSLKEYLOGFILE= curl -sk https://localhost/file/last",
    "uploads": "head -c 400000 /dev/zero > upload; for n in $(seq 10); do gtlsclient -q -m POST -d upload "
    "--exit-on-all-streams-close 127.0.0.1 443 https://localhost/page/$n; "
    "curl -sk --data-binary @upload https://localhost/page/$n; done; curl -sk https://localhost/file/last",
    "ngtcp2": "for n in $(seq 60); do sleep 0.02; gtlsclient -q --exit-on-all-streams-close 127.0.0.1 443 "
    "https://localhost/page/$n & done; wait; curl -sk https://localhost/file/last",
}
CASES = [f"{server}-{client}" for client in ("node", "curl", "h2load", "chromium") for server in SERVERS]
CASES += ["caddy-chromium3", "caddy-ngtcp2", "caddy-uploads", "nginx-ciphers"]


def start(command: str, folder: Path, output: int = subprocess.DEVNULL) -> subprocess.Popen[bytes]:
    environment = os.environ | {"HOME": str(folder), "SSLKEYLOGFILE": str(folder / "keys")}
    return subprocess.Popen(
        command, shell=True, cwd=folder, env=environment, stdout=output, stderr=subprocess.DEVNULL, process_group=0
    )


def stop(process: subprocess.Popen[bytes]) -> None:
    if process.poll() is None:
        os.killpg(process.pid, signal.SIGTERM)
    process.wait()


def record(server: str, client: str, folder: Path, stem: Path) -> None:
    log = folder / "access.log"
    (folder / "server.conf").write_text(CONFIGURATIONS[server] + "\n")
    start(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost "
        "-keyout key.pem -out cert.pem && cat cert.pem key.pem > both.pem",
        folder,
    ).wait()
    with log.open("a") as output:
        proxy = start(f"exec {SERVERS[server]}", folder, output.fileno())
    tap = start("exec tcpdump -ni lo -Z root -w capture.pcap port 443", folder)
    while not (folder / "capture.pcap").exists():
        time.sleep(0.2)
    time.sleep(4)
    visitor = start(CLIENTS[client], folder)
    deadline = time.monotonic() + 90
    while "/file/last" not in log.read_text() and time.monotonic() < deadline:
        time.sleep(0.5)
    time.sleep(2)
    for process in (tap, visitor, proxy):
        stop(process)
    waits = [json.loads(line)["duration"] for line in log.read_text().splitlines() if '"duration"' in line]
    queued = [wait for wait in waits if wait > QUEUED_SECONDS]
    expected = {"logged": len(waits), "queued": len(queued), "median_queued_seconds": statistics.median(queued or [0])}
    stem.with_suffix(".json").write_text(json.dumps(expected) + "\n")
    if (folder / "keys").exists():
        stem.with_suffix(".keys").write_text((folder / "keys").read_text())
    subprocess.run(["zstd", "-qf19", folder / "capture.pcap", "-o", stem.with_suffix(".pcap.zst")], check=True)
    print(stem.name, expected, flush=True)


def main(out: Path, names: list[str]) -> None:
    subprocess.run(["ip", "link", "set", "lo", "up", "mtu", "1500"], check=True)
    app = start(f"exec {sys.executable} {HERE}/app.py", out)
    try:
        for name in names or CASES:
            server, client = name.split("-")
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
                record(server, client, Path(scratch), out / name)
    finally:
        stop(app)


if __name__ == "__main__":
    if sys.argv[1:2] != ["--inside"]:
        os.execvp("unshare", ["unshare", "-n", sys.executable, __file__, "--inside", *sys.argv[1:]])
    main(Path(sys.argv[2]), sys.argv[3:])
