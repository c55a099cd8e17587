// Visitors on Node.js's own HTTP/1 and HTTP/2.
import http from "node:http";
import http2 from "node:http2";
import https from "node:https";
import net from "node:net";
import tls from "node:tls";
import { arrive, log, now, pick, pickPath, plan, sleep } from "./plan.mjs";

/** @typedef {import("./plan.mjs").Stream} Stream */
/**
 * `ask` calls `done` with the status or the error, and returns a function that gives up.
 * @typedef {object} Client
 * @property {(stream: Stream, path: string, done: (outcome: number | string) => void) => () => void} ask
 * @property {() => void} close
 */

const GRPC_FAULTS = ["2", "4", "8", "13", "14"];
/** Streams with a pool of one size share its connections. @type {Record<number, Client[]>} */
const pools = {};

/** @param {Stream} stream */
const destination = (stream) => ({
  host: plan.server,
  port: stream.port,
  localAddress: pick(stream.sources),
  servername: "shop.example",
  rejectUnauthorized: false,
});

/** @param {Stream} stream */
function message(stream) {
  const grpc = stream.protocol === "grpc";
  const body = grpc ? Buffer.from([0, 0, 0, 0, 2, 8, 1]) : Buffer.alloc(stream.upload, "u");
  const headers = {
    "user-agent": "Mozilla/5.0 (X11; Linux x86_64)",
    cookie: `session=${Math.random()}`,
    ...(grpc && { "content-type": "application/grpc", te: "trailers" }),
    ...stream.headers,
  };
  return { method: body.length ? "POST" : "GET", headers, body };
}

/** @type {(first: Stream, sockets: number) => Client} */
function http1Client(first, sockets) {
  const [to, library] = [destination(first), first.port === 443 ? https : http];
  const agent = new library.Agent({ keepAlive: true, maxSockets: sockets });
  return {
    ask(stream, path, done) {
      const { method, headers, body } = message(stream);
      const request = library.request({
        ...to,
        agent,
        path,
        method,
        headers: { host: to.servername, ...headers },
      });
      request.on("response", (response) => {
        response.on("end", () => done(response.statusCode)).on("error", (error) => done(error.code));
        response.resume();
      });
      request.on("error", (error) => done(error.code)).end(body);
      return () => request.destroy();
    },
    close: () => agent.destroy(),
  };
}

/** @type {(first: Stream) => Client} */
function http2Client(first) {
  const [to, secure] = [destination(first), first.port === 443];
  const createConnection = () =>
    (secure ? tls.connect({ ...to, ALPNProtocols: ["h2"] }) : net.connect(to)).setNoDelay();
  /** @type {http2.ClientHttp2Session | undefined} */
  let session;
  return {
    ask(stream, path, done) {
      if (!session || session.closed || session.destroyed) {
        session = http2.connect(`${secure ? "https" : "http"}://${to.servername}`, { createConnection });
        session.on("error", () => {}); // each of its requests gets the error too
      }
      const { method, headers, body } = message(stream);
      const request = session.request({ ":path": path, ":method": method, ...headers });
      let outcome = "closed";
      const read = ({ "grpc-status": grpc, ":status": status }) => {
        outcome = GRPC_FAULTS.includes(grpc) ? `grpc ${grpc}` : (status ?? outcome);
      };
      request.on("response", read).on("trailers", read).resume();
      request.on("error", (error) => done(error.code)).on("close", () => done(outcome));
      if (body.length) request.end(body);
      return () => request.close(http2.constants.NGHTTP2_CANCEL);
    },
    close: () => session?.destroy(),
  };
}

/** @type {(stream: Stream, sockets: number) => Client} */
const connect = (stream, sockets) =>
  stream.protocol === "http1" ? http1Client(stream, sockets) : http2Client(stream);

/** @type {(stream: Stream, client: Client, path: string) => Promise<void>} */
async function fetchOne(stream, client, path) {
  const at = now();
  let timer;
  const outcome = await new Promise((done) => {
    const giveUp = client.ask(stream, path, done);
    timer = setTimeout(() => {
      done("timeout");
      giveUp();
    }, stream.timeout * 1000);
  });
  clearTimeout(timer);
  log(stream, at, now() - at, outcome);
}

/** @param {Stream} stream */
async function visit(stream) {
  const client = connect(stream, 6);
  for (let page = 0; page < stream.pages; page++) {
    await fetchOne(stream, client, pickPath(stream));
    await Promise.all(
      Array.from({ length: stream.assets }, (_, n) => fetchOne(stream, client, `/static/${n}.css`)),
    );
    await sleep(stream.think * (0.3 + 1.4 * Math.random()));
  }
  client.close();
}

/** @param {Stream} stream */
export function node(stream) {
  const pool = (pools[stream.pool] ??= Array.from({ length: stream.pool }, () => connect(stream, Infinity)));
  return arrive(stream, () => (pool.length ? fetchOne(stream, pick(pool), pickPath(stream)) : visit(stream)));
}
