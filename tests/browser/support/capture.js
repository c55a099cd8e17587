// Writes small pcap files of made-up web traffic.

import { writeFileSync } from "node:fs";

export const START = 1_750_000_000;

const [FIN, SYN, RST, PSH, ACK] = [1, 2, 4, 8, 16];
const ROUND_TRIP = 0.002;

export class Capture {
  #frames = [];
  #connections = 0;

  /** One request on its own connection, `time` seconds after the start. */
  request(
    time,
    server,
    { path = "/", host = "shop.example", software = "nginx", status = 200, wait = 0.02 } = {},
  ) {
    const asked = `GET ${path} HTTP/1.1\r\nHost: ${host}\r\n\r\n`;
    const answered = `HTTP/1.1 ${status} X\r\nServer: ${software}\r\nContent-Length: 2\r\n\r\nok`;
    this.#conversation(
      time,
      server,
      [asked, answered].map((text) => Buffer.from(text)),
      wait,
    );
  }

  /** A TLS 1.2 handshake that names `host`, and one exchange. */
  encrypted(time, server, host) {
    const random = Buffer.alloc(32, 7);
    const name = sized(2, sized(2, [0], sized(2, host)));
    const clientHello = [[3, 3], random, [0], sized(2, [0xc0, 0x2f]), [1, 0], sized(2, [0, 0], name)];
    const serverHello = [[3, 3], random, [0], [0xc0, 0x2f], [0], sized(2)];
    const finished = join(record(20, [1]), record(22, Buffer.alloc(40, 9)));
    const turns = [
      record(22, [1], sized(3, ...clientHello)),
      record(22, [2], sized(3, ...serverHello), [14], sized(3)),
      join(record(22, [16], sized(3, random)), finished),
      finished,
      record(23, Buffer.alloc(200, 1)),
      record(23, Buffer.alloc(900, 2)),
    ];
    this.#conversation(time, server, turns, 0.01);
  }

  refusal(time, server) {
    const send = this.#connection(server);
    send(time, "client", SYN);
    send(time + 0.0001, "server", RST | ACK);
  }

  write(path) {
    const head = Buffer.from("d4c3b2a1020004000000000000000000ffff000001000000", "hex");
    const records = this.#frames
      .sort((a, b) => a.time - b.time)
      .map(({ time, frame }) => {
        const micros = Math.round(time * 1e6);
        const fields = new Uint32Array([
          START + Math.floor(micros / 1e6),
          micros % 1e6,
          frame.length,
          frame.length,
        ]);
        return join(Buffer.from(fields.buffer), frame);
      });
    writeFileSync(path, Buffer.concat([head, ...records]));
    return path;
  }

  #conversation(time, server, turns, wait) {
    const send = this.#connection(server);
    send(time, "client", SYN);
    send((time += 0.0001), "server", SYN | ACK);
    send((time += ROUND_TRIP), "client", ACK);
    turns.forEach((payload, turn) => {
      if (turn % 2 === 0) send((time += ROUND_TRIP), "client", PSH | ACK, payload);
      else send((time += wait), "server", PSH | ACK, payload);
    });
    send((time += ROUND_TRIP), "client", FIN | ACK);
    send((time += 0.0001), "server", FIN | ACK);
    send(time + ROUND_TRIP, "client", ACK);
  }

  #connection(server) {
    const number = this.#connections++;
    const [address, port] = server.split(":");
    const ends = {
      client: { address: [198, 51, 100, 1 + (number % 200)], port: 20_000 + (number % 40_000), next: 1000 },
      server: { address: address.split(".").map(Number), port: Number(port), next: 5000 },
    };
    return (time, side, flags, payload = Buffer.alloc(0)) => {
      const [from, to] = side === "client" ? [ends.client, ends.server] : [ends.server, ends.client];
      this.#frames.push({ time, frame: frame(from, to, flags, payload) });
      from.next += payload.length + (flags & (SYN | FIN) ? 1 : 0);
    };
  }
}

function frame(from, to, flags, payload) {
  const ethernet = Buffer.from("0200000000010200000000020800", "hex");
  const ip = [
    [0x45, 0],
    number(2, 40 + payload.length),
    [0, 0, 0x40, 0, 64, 6, 0, 0],
    from.address,
    to.address,
  ];
  const sequence = [number(4, from.next), number(4, flags & ACK ? to.next : 0)];
  const tcp = [number(2, from.port), number(2, to.port), ...sequence, [0x50, flags, 0xff, 0xff, 0, 0, 0, 0]];
  return join(ethernet, ...ip, ...tcp, payload);
}

function record(type, ...parts) {
  return join([type, 3, 3], sized(2, ...parts));
}

function sized(width, ...parts) {
  const body = join(...parts);
  return join(number(width, body.length), body);
}

function number(width, value) {
  const bytes = Buffer.alloc(width);
  bytes.writeUIntBE(value, 0, width);
  return bytes;
}

function join(...parts) {
  return Buffer.concat(parts.map((part) => Buffer.from(part)));
}
