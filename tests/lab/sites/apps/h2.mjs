// HTTP/2 from Node.js itself, with a pool of workers for which requests queue: shop.py's /work under TLS
// on port 443, and gRPC in the clear on any other. usage: h2.mjs FOLDER PORT WORKERS
import { readFileSync } from "node:fs";
import http2 from "node:http2";
import { setTimeout as sleep } from "node:timers/promises";

const [folder, port, workers] = process.argv.slice(2);
/** @type {(() => void)[]} */
const waiting = [];
let free = Number(workers);

/** @param {number} milliseconds */
async function work(milliseconds) {
  if (free-- <= 0) await new Promise((turn) => waiting.push(() => turn(undefined)));
  await sleep(milliseconds * (0.4 + 2.4 * Math.random() * Math.random()));
  free++;
  waiting.shift()?.();
}

function failing() {
  try {
    return Math.random() < Number(readFileSync(`${folder}/apps/failing-edge`));
  } catch {
    return false;
  }
}

/** @type {(request: http2.Http2ServerRequest, response: http2.Http2ServerResponse) => Promise<void>} */
async function page(request, response) {
  request.resume();
  await work(Number(new URL(request.url, "http://lab").searchParams.get("wait")));
  response.end("item ".repeat(60 + Math.random() * 440));
}

/** @type {typeof page} */
async function call(request, response) {
  request.resume();
  await work(30);
  const message = Buffer.alloc(5 + 50 + Math.floor(Math.random() * 800), "x");
  message.writeUIntBE(message.length - 5, 0, 5);
  response.setHeader("content-type", "application/grpc");
  const status = failing() ? "13" : Math.random() < 0.1 ? "5" : "0";
  response.addTrailers({ "grpc-status": status });
  response.end(status === "0" ? message : "");
}

const keys = { key: readFileSync(`${folder}/key.pem`), cert: readFileSync(`${folder}/cert.pem`) };
const server = port === "443" ? http2.createSecureServer(keys, page) : http2.createServer(call);
server.listen(Number(port), "0.0.0.0");
