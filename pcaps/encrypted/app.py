"""The application behind the proxies in record.py: pages that queue for three workers, and files that do not."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

WORKERS = ThreadPoolExecutor(3)
VISIT = (Path(__file__).parent / "visit.js").read_text()
PAGE = f"<link rel=icon href=data:,><script>{VISIT}; visit(async (path) => (await fetch(path)).text())</script>"


class App(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    wbufsize = 1 << 16

    def do_GET(self) -> None:
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.path.startswith("/page"):
            WORKERS.submit(time.sleep, 0.09 * random.lognormvariate(0, 0.4)).result()
        body = PAGE.encode() if self.path == "/" else b"x" * random.randint(100, 1600)
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_POST = do_GET


ThreadingHTTPServer.request_queue_size = 512
ThreadingHTTPServer(("127.0.0.1", 9000), App).serve_forever()
