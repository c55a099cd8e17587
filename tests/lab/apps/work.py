"""The WSGI twin of work.php."""

import random
import time
from collections.abc import Iterable
from http import HTTPStatus
from urllib.parse import parse_qsl
from wsgiref.types import StartResponse, WSGIEnvironment


def app(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
    query, spread = dict(parse_qsl(environ["QUERY_STRING"])), random.uniform(0.5, 1.5)
    environ["wsgi.input"].read()
    time.sleep(float(query.get("wait", 0)) * spread / 1000)
    until = time.thread_time() + float(query.get("cpu", 0)) * spread / 1000
    while time.thread_time() < until:
        pass
    status, body = HTTPStatus(int(query.get("status", 200))), b"item " * random.randint(40, 600)
    start_response(f"{status.value} {status.phrase}", [("Content-Length", str(len(body)))])
    return [body]
