"""An aiosmtpd server for the tests. It prints each mail, decoded, as a line of JSON.

Usage: smtp_server.py FOLDER. The folder holds server.pem and server.key. Ports 2501 to 2503 speak
plain SMTP, STARTTLS and implicit TLS; 2511 to 2513 do the same and demand a login.
"""

import asyncio
import email
import email.policy
import functools
import json
import ssl
import sys

from aiosmtpd.smtp import SMTP, AuthResult


class Printer:
    async def handle_MAIL(self, _server, session, envelope, address, _options):
        if "." not in session.host_name:
            # Postfix's answer under reject_non_fqdn_helo_hostname.
            return "504 5.5.2 Helo command rejected: need fully-qualified hostname"
        envelope.mail_from = address
        return "250 OK"

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        if address.startswith("gone@"):
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        record = {
            "encrypted": server.transport.get_extra_info("ssl_object") is not None,
            "logged_in": bool(session.authenticated),
            "hello": session.host_name,
            "recipients": envelope.rcpt_tos,
            "headers": {name: str(value) for name, value in mail.items()},
            "body": mail.get_content().replace("\r\n", "\n"),
        }
        print(json.dumps(record), flush=True)
        return "250 OK"


def authenticate(_server, _session, _envelope, _mechanism, login):
    if (login.login, login.password) == (b"enma", b"right-horse"):
        return AuthResult(success=True)
    # A careless server, which quotes what it was given.
    return AuthResult(success=False, handled=False, message=f"535 {login.password.decode()} is wrong")


async def main(folder):
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(f"{folder}/server.pem", f"{folder}/server.key")
    login = {"authenticator": authenticate, "auth_required": True, "auth_require_tls": False}
    starttls = {"tls_context": tls, "require_starttls": True}
    loop = asyncio.get_running_loop()
    for base, options in ((2500, {}), (2510, login)):
        session = functools.partial(SMTP, Printer(), hostname="mail.example", **options)
        await loop.create_server(session, "127.0.0.1", base + 1)
        await loop.create_server(functools.partial(session, **starttls), "127.0.0.1", base + 2)
        await loop.create_server(session, "127.0.0.1", base + 3, ssl=tls)
    await asyncio.Event().wait()


asyncio.run(main(sys.argv[1]))
