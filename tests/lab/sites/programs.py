"""Real programs, each started on a host of the site with the limit under test as an argument."""

import shutil
import subprocess
import time
from pathlib import Path

from sites.network import ADDRESS, Site

POSTGRES_SCHEMA = """
create table products as select n id, md5(n::text) as name from generate_series(1, 2000) n;
alter table products add primary key (id);
create table orders (id serial, product int);
create table archive (id int primary key); insert into archive values (1);
create table disk (seconds float, replica_seconds float); insert into disk values (0.002, 0.002);
create function read_disk() returns void language sql as
  'select pg_sleep(case when pg_is_in_recovery() then replica_seconds else seconds end * (0.5 + random())) from disk';
"""
MARIADB_SCHEMA = """
create database shop; use shop;
create table products (id int primary key, name text) select seq id, md5(seq) name from seq_1_to_2000;
create table orders (id serial, product int);
create function read_disk() returns int return sleep(0.002 * (0.5 + rand()));
"""


def user(name: str) -> list[str]:
    return ["setpriv", f"--reuid={name}", f"--regid={name}", "--clear-groups"]


def postgres_tool(name: str) -> list[str]:
    return [*user("postgres"), str(max(Path("/usr/lib/postgresql").glob(f"*/bin/{name}")))]


def postgres_folder(site: Site, name: str) -> Path:
    (data := site.folder / name).mkdir(mode=0o700)
    shutil.chown(data, "postgres", "postgres")
    return data


def start_postgres(site: Site, host: str, data: Path, *options: str) -> None:
    site.start(host, data.name, [*postgres_tool("postgres"), "-D", str(data), "-h", "*", "-k", "", "-F", *options])
    site.host(host).run("timeout 60 sh -c 'until pg_isready -qh 127.0.0.1; do sleep 0.3; done'")


def postgres(site: Site, connections: int = 100, tls: bool = False, host: str = "db") -> None:
    data = postgres_folder(site, "postgres")
    subprocess.run([*postgres_tool("initdb"), "-N", "-A", "trust", data], check=True, capture_output=True, cwd="/")
    (data / "pg_hba.conf").write_text("host all all all trust\nhost replication all all trust\n")
    for name, to in (("cert.pem", "server.crt"), ("key.pem", "server.key")):
        shutil.chown(shutil.copy(site.folder / name, data / to), "postgres")
    start_postgres(site, host, data, f"-N{connections}", f"--ssl={tls}", "--superuser_reserved_connections=0")
    site.host(host).run(f"psql -qh 127.0.0.1 -U postgres -f {site.write('schema.sql', POSTGRES_SCHEMA)}")


def replica(site: Site) -> None:
    """A hot standby that streams from the primary."""
    data = postgres_folder(site, "replica")
    backup = " ".join(postgres_tool("pg_basebackup"))
    site.host("replica").run(f"cd / && {backup} -h {ADDRESS['db']} -U postgres -D {data} -R -N -c fast")
    start_postgres(site, "replica", data)


def pgbouncer(site: Site, pool: int) -> None:
    config = site.write(
        "pgbouncer.ini",
        f"[databases]\npostgres = host={ADDRESS['db']} user=postgres\n[pgbouncer]\nlisten_addr = *\nauth_type = any\n"
        f"unix_socket_dir =\npool_mode = transaction\ndefault_pool_size = {pool}\n",
    )
    site.start("pooler", "pgbouncer", [*user("postgres"), "pgbouncer", str(config)], 6432)


def mariadb(site: Site, connections: int = 151, schema: str = MARIADB_SCHEMA) -> None:
    data = site.folder / "mysql"
    options = ["--no-defaults", f"--datadir={data}", "--user=mysql"]
    subprocess.run(["mariadb-install-db", *options], check=True, capture_output=True)
    options += [f"--socket={data}/sock", "--skip-grant-tables", "--skip-name-resolve"]
    site.start("db", "mariadb", ["mariadbd", *options, f"--max-connections={connections}"], 3306)
    site.host("db").run(f"mariadb -S {data}/sock < {site.write('schema.sql', schema)}")


def redis(site: Site, host: str = "cache") -> None:
    argv = ["redis-server", "--protected-mode", "no", "--save", "", "--enable-debug-command", "yes"]
    site.start(host, f"redis-{host}", argv, 6379)


def memcached(site: Site) -> None:
    site.start("cache", "memcached", ["memcached", "-u", "nobody", "-l", ADDRESS["cache"]], 11211)


def dns(site: Site) -> None:
    names = ["--local=/shop.example/", f"--host-record=pay.shop.example,{ADDRESS['pay']}"]
    site.start("dns", "dnsmasq", ["dnsmasq", "-k", "-R", "-h", "-C", "/dev/null", "--pid-file", *names], 53)


def environment(host: str, settings: dict[str, str]) -> list[str]:
    return [f"--env={name}={value}" for name, value in {"NAME": host, **settings}.items()]


def gunicorn(site: Site, host: str, workers: int, threads: int = 1, bind: str = "0.0.0.0", **settings: str) -> None:
    argv = ["gunicorn", f"--chdir={site.folder}/apps", f"--bind={bind}:8000", "--preload", "--timeout=120"]
    argv += ["--keep-alive=120"]  # or it now and then closes a connection just as a proxy reuses it
    argv += [f"--workers={workers}", f"--threads={threads}", *environment(host, settings), "shop:app"]
    site.start(host, f"gunicorn-{host}", argv, 8000)


def uwsgi(site: Site, host: str, workers: int, **settings: str) -> None:
    """It speaks its own protocol, not HTTP."""
    argv = ["uwsgi", "--plugin=python3", "--socket=:8000", f"--chdir={site.folder}/apps", "--module=shop:app"]
    argv += ["--master", f"--processes={workers}", "--listen=1024", "-L", *environment(host, settings)]
    site.start(host, f"uwsgi-{host}", argv, 8000)


def tomcat(site: Site, threads: int) -> None:
    jars = ":".join(f"/usr/share/java/tomcat10-{name}.jar" for name in ("embed-core", "annotations-api"))
    argv = ["java", "-cp", jars, f"{site.folder}/apps/Work.java", str(site.folder), str(threads)]
    site.start("edge", "tomcat", argv, 8080)


def grpc(site: Site, threads: int, admitted: int = 0) -> None:
    site.start("edge", "grpc", ["/usr/bin/python3", f"{site.folder}/apps/rpc.py", str(threads), str(admitted)], 50051)


def node(site: Site, workers: int, port: int = 443) -> None:
    """HTTP/2 from Node.js itself: pages under TLS on port 443, and gRPC in the clear on any other."""
    site.start("edge", "node", ["node", f"{site.folder}/apps/h2.mjs", str(site.folder), str(port), str(workers)], port)


def haproxy(site: Site, backends: list[str], tls: bool = False, options: str = "") -> None:
    """With no `backends`, it passes all to an application on its own host, which the mirror cannot see."""
    servers = "\n".join(f"server {name} {ADDRESS[name]}:8000 weight 100 check" for name in backends)
    pem = site.write("both.pem", (site.folder / "cert.pem").read_text() + (site.folder / "key.pem").read_text())
    config = site.write(
        "haproxy.cfg",
        f"""global\nstats socket {site.folder}/admin.sock level admin\nmaxconn 4000
        defaults\nmode http\ntimeout connect 3s\ntimeout client 60s\ntimeout server 30s\noption forwardfor
        listen web\nbind {f":443 ssl crt {pem} alpn h2,http/1.1" if tls else ":80"}
        balance roundrobin\noption httpchk GET /health\n{options}\n{servers or "server local 127.0.0.1:8000"}\n""",
    )
    site.start("edge", "haproxy", ["haproxy", "-db", "-f", str(config)], 443 if tls else 80)


def nginx(site: Site, locations: str, tls: bool = False, http: str = "", root: str = "www") -> None:
    config = site.write(
        "nginx.conf",
        f"""daemon off; user www-data; pid {site.folder}/nginx.pid; error_log stderr warn;
        events {{ worker_connections 4096; }}
        http {{ access_log off; gzip on; {http} server {{
            listen {"443 ssl http2" if tls else 80}; root {site.folder / root}; ssl_protocols TLSv1.2 TLSv1.3;
            ssl_certificate {site.folder}/cert.pem; ssl_certificate_key {site.folder}/key.pem;
            location /static/ {{ }} {locations} }} }}""",
    )
    site.start("edge", "nginx", ["nginx", "-c", str(config)], 443 if tls else 80)


def caddy(site: Site, backends: str = "127.0.0.1:8000") -> None:
    """HTTP/2 under TLS, and HTTP/3."""
    config = site.write(
        "Caddyfile",
        f"""{{\nadmin off\nauto_https off\n}}\n:443 {{\ntls {site.folder}/cert.pem {site.folder}/key.pem
        handle /static/* {{\nroot * {site.folder}/www\nfile_server\n}}
        handle {{\nreverse_proxy {backends}\n}}\n}}\n""",
    )
    site.start("edge", "caddy", ["env", f"HOME={site.folder}", "caddy", "run", "--config", str(config)], 443)


def wordpress(site: Site, children: int) -> None:
    """Debian's WordPress on three hosts: nginx, php-fpm and MariaDB."""
    mariadb(site, schema="create database shop")
    root = site.folder / "wordpress"
    shutil.copytree("/usr/share/wordpress", root, ignore_dangling_symlinks=True)
    (root / "wp-config.php").write_text(
        f"""<?php define('DB_NAME', 'shop'); define('DB_USER', 'root'); define('DB_PASSWORD', '');
        define('DB_HOST', '{ADDRESS["db"]}'); define('DISABLE_WP_CRON', true); define('WP_HTTP_BLOCK_EXTERNAL', true);
        define('WP_HOME', 'http://shop.example'); define('WP_SITEURL', WP_HOME); $table_prefix = 'wp_';
        require_once ABSPATH . 'wp-settings.php';"""
    )
    site.host("app1").run(f"php {site.folder}/apps/install.php {root} 2>/dev/null")
    config = site.write(
        "fpm.conf",
        f"[global]\nerror_log={site.folder}/fpm.log\n[www]\nuser=www-data\nlisten=9000\n"
        f"pm=static\npm.max_children={children}\n",
    )
    site.start("app1", "fpm", [str(next(Path("/usr/sbin").glob("php-fpm*"))), "-F", "-y", str(config)], 9000)
    php = f"include /etc/nginx/fastcgi.conf; fastcgi_pass {ADDRESS['app1']}:9000;"
    nginx(site, f"index index.php; location ~ \\.php$ {{ {php} }}", root="wordpress")
    for _ in range(3):  # PHP compiles each file on first use
        site.host("edge").run("curl -so /dev/null -H 'Host: shop.example' 'http://127.0.0.1/?p=5'")
        time.sleep(0.2)
