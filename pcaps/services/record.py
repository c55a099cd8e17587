#!/usr/bin/env python3
"""Record real clients against real services, with the service's or tshark's count of calls beside each.

usage: record.py [CASE...]

Needs root and the packages of the lab and the benchmarks. It runs in a network namespace of its own.
Each NAME.json holds what tests/it/sensor/flow/services.rs expects of NAME.pcap.zst. Every login, key,
name and value holds the word hunter2, which a test then looks for in all that enma writes.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

HERE = Path(__file__).resolve().parent
# None is a protocol's usual port, so that the bytes have to tell.
PORT = 17001

CERTIFICATE = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=db -keyout key -out cert"
POSTGRESQL = f"""
{CERTIFICATE}; chown postgres key; chmod 600 key; echo hunter2 > password
as() {{ setpriv --reuid postgres --regid postgres --clear-groups "$(echo /usr/lib/postgresql/*/bin)/$@"; }}
as initdb -N -D data -U hunter2 --pwfile password --auth-host scram-sha-256 --auth-local trust
as postgres -D data -p {PORT} -k . -F -c log_statement=all -c ssl=on \
    -c ssl_cert_file=../cert -c ssl_key_file=../key 2> log &
until psql -h "$PWD/data" -c "create table products (id int primary key, name text)" \
    -c "create role hunter2_late login password 'hunter2' connection limit 0"; do sleep 0.3; done
: > log; touch ready; wait
"""
PSQL = r"""
psql -c "insert into products values (1, 'hunter2'), (2, \$x\$hunter2\$x\$) /* hunter2 */" \
    -c "insert into products values (1, 'hunter2')" -c "select id, name from products where name = 'hunter2'" \
    -c begin -c "lock products" -c "select 'hunter2'::int" -c rollback -c "set application_name = hunter2" \
    -c "set statement_timeout = 50" -c "select pg_sleep(1)"
"""
PGBENCH = r"""
cat > script <<'END'
\set id random(1, 1000)
select id, name from products where id = :id and name <> 'hunter2';
\startpipeline
begin;
update products set name = 'hunter2' where id = :id;
commit;
\endpipeline
END
pgbench -n -M prepared -f script -c 2 -t 10; pgbench -n -M extended -f script -t 5
printf '3\thunter2\n' | psql -c 'copy products from stdin'
"""
MARIADB = f"""
{CERTIFICATE}; cat > setup <<'END'
flush privileges;
create database hunter2;
create table hunter2.posts (id int primary key, title text);
grant all on hunter2.* to hunter2@'127.0.0.1' identified by 'hunter2';
END
options="--no-defaults --user=root --datadir=$PWD/data --innodb-log-file-size=4M --skip-name-resolve"
mariadb-install-db $options --skip-test-db
mariadbd $options --port {PORT} --socket $PWD/socket --init-file $PWD/setup --max-connections 10 \
    --ssl-cert $PWD/cert --ssl-key $PWD/key --general-log --general-log-file $PWD/log &
until mariadb-admin -S socket ping; do sleep 0.3; done
touch ready; wait
"""
MYSQL = rf"""
mariadb -h 127.0.0.1 -P {PORT} -u hunter2 -phunter2 --force $TLS hunter2 <<'END'
insert into posts values (1, "hunter2"), (2, 'it\'s hunter2');
insert into posts values (1, 'hunter2');
lock tables posts write; select id, title from posts where id in (1, 2, 3); unlock tables;
select seq from seq_1_to_600; set @token = 'hunter2';
END
"""
MYSQLI = rf"""
php -r '$db = new mysqli("127.0.0.1", "hunter2", "hunter2", "hunter2", {PORT});
$find = $db->prepare("select title from posts where title = ?");
for ($n = 0; $n < 5; $n++) {{ $find->execute(["hunter2"]); $find->get_result(); }}
$find->close(); $db->ping();
$db->multi_query("select 1; select 2"); do $db->store_result(); while ($db->more_results() && $db->next_result());
try {{ while (true) $all[] = new mysqli("127.0.0.1", "hunter2", "hunter2", "", {PORT}); }} catch (Exception) {{}}'
"""
REDIS = f"""
redis-server --port {PORT} --unixsocket socket --requirepass hunter2 --save '' --maxclients 3 &
until test -S socket; do sleep 0.1; done; touch ready; wait
"""
REDIS_CLIENTS = f"""
cli="redis-cli -p {PORT} -a hunter2"
redis-benchmark -p {PORT} -a hunter2 -c 1 -n 64 -P 16 set hunter2 hunter2
printf '%s\\n' 'hset hunter2:h hunter2 hunter2' 'hgetall hunter2:h' 'get hunter2:h' 'get hunter2:none' \
    'blpop hunter2:list 1' multi 'get hunter2' exec | $cli -3
for n in 1 2 3; do timeout 2 $cli subscribe hunter2 & done; sleep 1; $cli get hunter2; wait
"""
MEMCACHED_CLIENTS = f"""
/usr/bin/python3 - <<'END'
import socket, struct
from pymemcache.client.base import Client
cache = Client(("127.0.0.1", {PORT}))
cache.get("hunter2")
cache.set("hunter2", b"HTTP/1.1 200 OK\\r\\nContent-Length: 7000\\r\\n\\r\\n" + b"hunter2" * 1000, noreply=False)
for n in range(5):
    cache.set(f"hunter2:{{n}}", n, noreply=True)
    cache.get_many(["hunter2", f"hunter2:{{n}}", "hunter2:none"])
cache.incr("hunter2:1", 1), cache.delete("hunter2:2", noreply=False), cache.stats()
for requests in (
    [b"mg hunter2:1 v\\r\\n", b"mg hunter2:3 v q\\r\\nmg hunter2:none v q\\r\\nmn\\r\\n", b"incr hunter2 1\\r\\n"],
    [struct.pack(">BBHIIIQ", 0x80, opcode, 9, 0, 9, 0, 0) + b"hunter2:1" for opcode in (0, 4, 0)],
):
    with socket.create_connection(("127.0.0.1", {PORT})) as connection:
        for request in requests:
            connection.sendall(request), connection.recv(999)
END
"""
NGINX = """
cat > nginx.conf <<END
daemon off; user root; pid nginx.pid; error_log error.log; events {}
http { access_log off; upstream app { server 127.0.0.1:%d; keepalive 2; } server { listen 80; location / { %s } } }
END
nginx -p . -c nginx.conf -e error.log &
sleep 2; touch ready; wait
"""
PHP = (
    rf"""
echo '<?php if (isset($_GET["fail"])) http_response_code(503); echo str_repeat("hunter2", 2000);' > page.php
printf '[global]\nerror_log=/dev/null\n[www]\nlisten=127.0.0.1:{PORT}\npm=static\npm.max_children=2\n' > fpm.conf
echo "access.log=$PWD/log" >> fpm.conf; /usr/sbin/php-fpm* -R -F -y fpm.conf &
"""
    + NGINX
    % (
        PORT,
        "include /etc/nginx/fastcgi_params; fastcgi_param SCRIPT_FILENAME $PWD/page.php; "
        "fastcgi_keep_conn on; fastcgi_pass app;",
    )
)
UWSGI = (
    f"""
printf 'def application(_, start):\\n start("200 OK", [])\\n return [b"hunter2"]' > app.py
uwsgi --plugin python3 --socket 127.0.0.1:{PORT} --wsgi-file app.py --die-on-term --logto log &
"""
    + NGINX % (PORT, "include /etc/nginx/uwsgi_params; uwsgi_pass app;")
)
CURL = """
curl -s -u hunter2:hunter2 -b id=hunter2 'localhost/orders/[1-4]?token=hunter2' 'localhost/cart?fail=hunter2'
curl -s -d password=hunter2 localhost/login
"""
DNS_CLIENTS = rf"""
python3 - <<'END'
import socket, struct
def query(number, name, kind):
    return struct.pack(">6H", number, 256, 1, 0, 0, 0) + b"\7hunter2\4" + name + struct.pack(">BHH", 0, kind, 1)
for transport in (socket.SOCK_DGRAM, socket.SOCK_STREAM):
    for name in (b"shop", b"shop", b"none", b"else"):
        with socket.socket(type=transport) as resolver:
            resolver.connect(("127.0.0.1", {PORT}))
            for message in (query(1, name, 1), query(2, name, 28)):
                resolver.send(struct.pack(">H", len(message)) * (transport == socket.SOCK_STREAM) + message)
                resolver.recv(999)
END
"""


def tshark(protocol: str, name: str, pattern: str) -> str:
    fields = f"tshark -r capture -d tcp.port=={PORT},{protocol} -T fields -e {name}"
    return f"{fields} | tr , '\\n' | grep -cxE '{pattern}'"


@dataclass
class Case:
    protocol: str
    server: str
    client: str
    # Prints the number of calls.
    count: str
    # Some of those that the client asks for, and all the errors that it provokes.
    operations: list[str] = field(default_factory=list)
    errors: dict[str, int] = field(default_factory=dict)
    locks: list[str] = field(default_factory=list)


PGSQL_CALLS = tshark("pgsql", "pgsql.type", "Simple query|Sync")
CASES = {
    "postgresql": Case(
        "postgresql",
        POSTGRESQL,
        f"export PGSSLMODE=disable; {PSQL} psql -U hunter2_late -c 'select 1'",
        PGSQL_CALLS,
        ["select … from products where name = ?", "set"],
        {"constraint violation": 1, "other error": 1, "statement timeout": 1, "too many connections": 1},
        ["insert into products values (…)", "lock products"],
    ),
    "postgresql-prepared": Case(
        "postgresql",
        POSTGRESQL,
        f"export PGSSLMODE=disable; {PGBENCH}",
        PGSQL_CALLS,
        ["select … from products where id = ? and name <> ?", "copy products from stdin"],
        locks=["update products set name = ? where id = ?"],
    ),
    "postgresql-tls": Case("postgresql", POSTGRESQL, PSQL, "grep -c 'LOG:  statement' log"),
    "mysql": Case(
        "mysql",
        MARIADB,
        f"TLS=--skip-ssl; {MYSQL} {MYSQLI}",
        tshark("mysql", "mysql.command", "3|14|22|23|27"),
        ["select … from posts where id in (…)", "select title from posts where title = ?", "ping"],
        {"constraint violation": 1, "too many connections": 1},
        ["insert into posts values (…), (?, ?", "insert into posts values (…)", "lock tables posts write"],
    ),
    "mysql-tls": Case("mysql", MARIADB, f"TLS=--ssl; {MYSQL}", "grep -cP '\\d Query\\t' log"),
    "redis": Case(
        "redis",
        REDIS,
        REDIS_CLIENTS,
        "redis-cli -s socket -a hunter2 info commandstats | grep -vE '_(auth|hello):' "
        "| awk -F '[=,]' '{ sum += $2 } END { print sum }'",
        ["SET", "HGETALL", "BLPOP", "EXEC", "SUBSCRIBE"],
        {"WRONGTYPE": 1, "too many connections": 1},
    ),
    "memcached": Case(
        "memcached",
        f"memcached -u root -p {PORT} -vv 2> log & sleep 1; touch ready; wait",
        MEMCACHED_CLIENTS,
        "grep -E '^<[0-9]+ (get|set|incr|delete|stats|mg|mn|Read binary)' log | grep -cvE ' (noreply|q)$'",
        ["get", "set", "mg", "mn", "stats", "delete"],
        {"CLIENT_ERROR": 1},
    ),
    "fastcgi": Case("fastcgi", PHP, CURL, "wc -l < log", ["/orders/{id}", "/cart", "/login"]),
    "uwsgi": Case("uwsgi", UWSGI, CURL, "grep -c generated log"),
    "dns": Case(
        "dns",
        f"dnsmasq -d -p {PORT} -C /dev/null -R -h -q --host-record=hunter2.shop,192.0.2.1,2001:db8::1 "
        "--address=/none/ 2> log & sleep 1; touch ready; wait",
        DNS_CLIENTS,
        "grep -c 'query\\[' log",
        ["A", "AAAA"],
        {"NXDOMAIN": 4, "REFUSED": 4},
    ),
}


def record(name: str, case: Case, folder: Path) -> None:
    folder.chmod(0o777)
    quiet = subprocess.DEVNULL
    # Whatever the server starts ends with its process namespace.
    server = subprocess.Popen(["unshare", "--pid", "--kill-child", "bash", "-c", case.server], cwd=folder, stdout=quiet)
    try:
        deadline = time.monotonic() + 120
        while not (folder / "ready").exists():
            if time.monotonic() > deadline:
                sys.exit(f"{name}: the server did not start")
            time.sleep(0.1)
        tcpdump = ["tcpdump", "-i", "lo", "-Z", "root", "-U", "-w", "capture", f"port {PORT}"]
        with subprocess.Popen(tcpdump, cwd=folder, stderr=subprocess.PIPE) as capture:
            assert capture.stderr and b"listening" in capture.stderr.readline()
            subprocess.run(["bash", "-c", case.client], cwd=folder, stdout=quiet, check=False, timeout=120)
            time.sleep(1.5)
            capture.terminate()
        calls = int(subprocess.check_output(["bash", "-c", case.count], cwd=folder, stderr=quiet))
    finally:
        server.kill()
        time.sleep(1)
    subprocess.run(["zstd", "-qf19", folder / "capture", "-o", HERE / f"{name}.pcap.zst"], check=True)
    expected = {key: getattr(case, key) for key in ("protocol", "operations", "errors", "locks")}
    (HERE / f"{name}.json").write_text(json.dumps({"calls": calls, **expected}, ensure_ascii=False) + "\n")


def main() -> None:
    if "ENMA_IS_ISOLATED" not in os.environ:
        isolated = str(HERE.parents[1] / "tests/setup/isolated")
        os.execve(isolated, [isolated, sys.executable, *sys.argv], {**os.environ, "ENMA_IS_ISOLATED": "1"})
    os.environ.update(PGHOST="127.0.0.1", PGPORT=str(PORT), PGDATABASE="postgres")
    os.environ.update(PGUSER="hunter2", PGPASSWORD="hunter2")
    subprocess.run(["ip", "link", "set", "lo", "mtu", "1500", "gso_max_size", "1500"], check=True)
    for name in sys.argv[1:] or CASES:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            record(name, CASES[name], Path(folder))


if __name__ == "__main__":
    main()
