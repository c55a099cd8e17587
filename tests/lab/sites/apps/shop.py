"""A small shop: pages that use a cache, a database and a payment service, and /work, which uses nothing.

The environment says where those are and how to use them. Files named KNOB-NAME change the running program.
"""

import contextlib
import http.client
import os
import random
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

import psycopg2
import pymemcache
import pymysql
import redis

setting = os.environ.get
kept = threading.local()
CACHE_ERRORS = (OSError, redis.RedisError, pymemcache.MemcacheError)


def knob(name: str, default: float) -> float:
    try:
        return float(Path(f"{name}-{setting('NAME')}").read_text())
    except (OSError, ValueError):
        return default


def connect(host: str) -> Any:
    if setting("DB") == "mariadb":
        return pymysql.connect(host=host, user="root", database="shop", autocommit=True, connect_timeout=5)
    connection = psycopg2.connect(
        host=host, port=setting("DB_PORT", "5432"), user="postgres", connect_timeout=5, gssencmode="disable"
    )
    connection.autocommit = True
    return connection


def query(statement: str, *values: int) -> None:
    primary = setting("DB_HOST", "192.0.2.20")
    host = setting("READ_HOST", primary) if statement.startswith("select") else primary
    connections = vars(kept).setdefault("connections", {})
    if host not in connections or getattr(connections[host], "closed", False):
        connections[host] = connect(host)
    with connections[host].cursor() as cursor:
        cursor.execute(statement, values)
        cursor.fetchall()


def use_cache(command: str, *arguments: str) -> None:
    if not hasattr(kept, "cache"):
        host = setting("CACHE_HOST", "192.0.2.21")
        kept.cache = pymemcache.Client(host) if setting("CACHE") == "memcached" else redis.Redis(host)
    with contextlib.suppress(*(CACHE_ERRORS if setting("CACHE_OPTIONAL") else ())):
        getattr(kept.cache, command)(*arguments)


def work(wait: float, cpu: float = 0, sigma: float = 0.5) -> None:
    spread = random.lognormvariate(0, sigma)
    time.sleep(wait * knob("slower", float(setting("SLOWER", "1"))) * spread / 1000)
    until = time.thread_time() + cpu * spread / 1000
    while time.thread_time() < until:
        pass


def page(path: str, options: dict[str, str]) -> None:
    if random.random() < knob("failing", 0):
        raise OSError("a bug")
    if path.startswith("/product/"):
        product = int(path.removeprefix("/product/"))
        use_cache("get", "session")
        for part in range(int(setting("FRAGMENTS", "0"))):
            use_cache("get", f"fragment:{product}:{part}")
        for row in range(int(knob("rows", 1))):
            query("select name, read_disk() from products where id = %s", product + row)
        query("select name from products where id > %s order by id limit 5", product)
        work(25, 1)
    elif path == "/cart":
        use_cache("set", "session", "x" * 80)
        work(12, 1)
    elif path == "/checkout":
        query("insert into orders (product) values (%s) returning id", random.randrange(2000))
        with contextlib.closing(http.client.HTTPConnection("pay.shop.example", 8000, timeout=6)) as pay:
            pay.request("POST", "/work/charge?wait=60", b"{}")
            answer = pay.getresponse()
            answer.read()
            if answer.status != 200:
                raise OSError("the payment failed")
    else:
        work(float(options.get("wait", 0)), float(options.get("cpu", 0)), float(options.get("sigma", 0.5)))


def events() -> Iterator[bytes]:
    for _ in range(random.randint(3, 12)):
        time.sleep(random.expovariate(1 / 3))
        yield b"data: " + b"x" * random.randint(20, 400) + b"\n\n"


def app(environ: dict[str, Any], start_response: Callable[..., object]) -> Iterable[bytes]:
    environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
    if environ["PATH_INFO"] == "/events":
        start_response("200 OK", [("Content-Type", "text/event-stream"), ("X-Accel-Buffering", "no")])
        return events()
    status, body = "200 OK", b"item " * random.randint(60, int(setting("MOST_ITEMS", "500")))
    try:
        page(environ["PATH_INFO"], dict(parse_qsl(environ["QUERY_STRING"])))
    except (*CACHE_ERRORS, psycopg2.Error, pymysql.Error):
        status, body = "500 Internal Server Error", b"Sorry, something went wrong."
    if setting("CONNECT") == "each":
        for connection in vars(kept).pop("connections", {}).values():
            connection.close()
    caching = [("Cache-Control", "max-age=600")] if knob("cacheable", 0) else []
    start_response(status, [("Content-Length", str(len(body))), *caching])
    return [body]
