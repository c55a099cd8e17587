"""The application behind nginx in record.py: slow, chunked and hung pages, and a deaf WebSocket."""

import base64
import hashlib
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

WEBSOCKET_GUID = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"


class App(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.path == "/app/socket":
            self.listen()
        elif self.path == "/app/hang":
            time.sleep(10)
        else:
            time.sleep(0.05)
            self.wfile.write(b"HTTP/1.1 200 OK\r\nConnection: close\r\n\r\ndone\n")
            for _ in range(3 if self.path == "/app/chunks" else 0):
                time.sleep(0.02)
                self.wfile.write(b"more\n" * 20)

    do_POST = do_GET

    def listen(self) -> None:
        proof = hashlib.sha1((self.headers["Sec-WebSocket-Key"] + WEBSOCKET_GUID).encode()).digest()
        self.wfile.write(
            b"HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: upgrade\r\n"
            b"Sec-WebSocket-Accept: " + base64.b64encode(proof) + b"\r\n\r\n"
        )
        while self.rfile.read(1):
            pass


ThreadingHTTPServer(("127.0.0.1", 9000), App).serve_forever()
