"""A WSGI application whose every page but the health check reads one row."""

import functools
import time

import psycopg2


@functools.cache
def database():
    connection = psycopg2.connect(host="192.0.2.20", user="postgres", gssencmode="disable")
    connection.autocommit = True
    return connection


def application(request, start_response):
    if request["PATH_INFO"] != "/health":
        with database().cursor() as cursor:
            cursor.execute("select name from products where id = %s", [7])
        time.sleep(0.02)
    start_response("200 OK", [("Content-Length", "2")])
    return [b"ok"]
