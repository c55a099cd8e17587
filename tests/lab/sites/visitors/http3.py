"""HTTP/3 visitors on aioquic, which print one JSON line for each attempt. Its argument is the plan, as JSON."""

import asyncio
import json
import random
import ssl
import sys
import time
from typing import Any

from aioquic.asyncio.protocol import QuicConnectionProtocol
from aioquic.h3.connection import H3Connection
from aioquic.h3.events import DataReceived, HeadersReceived
from aioquic.quic.configuration import QuicConfiguration
from aioquic.quic.connection import QuicConnection
from aioquic.quic.events import QuicEvent

Stream = dict[str, Any]
PLAN = json.loads(sys.argv[1])


def log(stream: Stream, at: float, **outcome: object) -> None:
    print(json.dumps({"at": at, "seconds": time.time() - at, "stream": stream["index"], **outcome}), flush=True)


class Client(QuicConnectionProtocol):
    def __init__(self) -> None:
        settings = QuicConfiguration(alpn_protocols=["h3"], server_name="shop.example", verify_mode=ssl.CERT_NONE)
        super().__init__(QuicConnection(configuration=settings))
        self.http = H3Connection(self._quic)
        self.answers: dict[int, asyncio.Future[int]] = {}
        self.status: dict[int, int] = {}

    def quic_event_received(self, event: QuicEvent) -> None:
        for part in self.http.handle_event(event):
            if not isinstance(part, HeadersReceived | DataReceived):
                continue
            if isinstance(part, HeadersReceived):
                self.status.setdefault(part.stream_id, int(dict(part.headers).get(b":status", 0)))
            if part.stream_ended and not (answer := self.answers[part.stream_id]).done():
                answer.set_result(self.status[part.stream_id])

    async def fetch(self, stream: Stream, path: str, upload: int = 0) -> None:
        at, number = time.time(), self._quic.get_next_available_stream_id()
        self.answers[number] = asyncio.get_running_loop().create_future()
        fields = {
            ":method": "POST" if upload else "GET",
            ":scheme": "https",
            ":authority": "shop.example",
            ":path": path.replace("{n}", str(random.randint(1, stream["ids"]))),
            "user-agent": "Mozilla/5.0 (X11; Linux x86_64)",
            "cookie": f"session={random.random()}",
            **({"content-length": str(upload)} if upload else {}),
        }
        self.http.send_headers(number, [(k.encode(), v.encode()) for k, v in fields.items()], end_stream=not upload)
        if upload:
            self.http.send_data(number, b"u" * upload, end_stream=True)
        self.transmit()
        try:
            log(stream, at, status=await asyncio.wait_for(self.answers[number], stream["timeout"]))
        except TimeoutError:
            log(stream, at, error="timeout")


async def visit(stream: Stream) -> None:
    at, source = time.time(), (random.choice(stream["sources"]), 0)
    _, client = await asyncio.get_running_loop().create_datagram_endpoint(Client, local_addr=source)
    client.connect((PLAN["server"], stream["port"]))
    try:
        await asyncio.wait_for(client.wait_connected(), stream["timeout"])
    except (TimeoutError, ConnectionError):
        log(stream, at, error="no handshake")
    else:
        for _ in range(stream["pages"]):
            await client.fetch(stream, random.choice(stream["paths"]), stream["upload"])
            await asyncio.gather(*(client.fetch(stream, f"/static/{n}.css") for n in range(stream["assets"])))
            await asyncio.sleep(stream["think"] * random.uniform(0.3, 1.7))
    client.close()


async def arrive(stream: Stream) -> None:
    at, visits = stream["start"], []
    while (at := at + random.expovariate(stream["rate"])) < stream["end"]:
        await asyncio.sleep(PLAN["zero"] + at - time.time())
        visits.append(asyncio.create_task(visit(stream)))
    await asyncio.gather(*visits)


async def main() -> None:
    await asyncio.gather(*map(arrive, PLAN["streams"]))


asyncio.run(main())
