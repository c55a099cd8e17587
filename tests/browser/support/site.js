// Real web servers on the loopback, under a light load, for `enma watch` to see.

import { once } from "node:events";
import { createServer, get } from "node:http";
import { connect, createServer as createTcpServer } from "node:net";
import { freePort } from "./enma.js";
import { atEnd } from "./teardown.js";

const REQUEST_INTERVAL_MS = 50;
const MOST_REQUESTS = 12_000;

/** Two servers on one port, which makes them a pool. */
export async function startSite(test) {
  const port = await freePort();
  const servers = await Promise.all(
    ["127.0.0.11", "127.0.0.12"].map((host) => startServer(test, host, port)),
  );
  return { servers, watch: ["watch", "--interface", "lo", "--filter", `tcp port ${port}`] };
}

async function startServer(test, host, port) {
  const server = createServer((_, response) => setTimeout(() => response.end("ok"), 5));
  const start = () => once(server.listen(port, host), "listening");
  const stop = () => server.close();
  await start();
  let sent = 0;
  const load = setInterval(() => {
    if ((sent += 1) >= MOST_REQUESTS) clearInterval(load);
    get({ host, port, path: `/orders/${sent}`, agent: false }, (response) => response.resume()).on(
      "error",
      () => {},
    );
  }, REQUEST_INTERVAL_MS);
  atEnd(test, () => {
    clearInterval(load);
    stop();
  });
  return { address: `${host}:${port}`, start, stop };
}

/** A link between the browser and the agent that can be cut, or silently lose everything. */
export async function startLink(test, agentPort) {
  const sockets = new Set();
  let state = "up";
  const server = createTcpServer((browser) => {
    if (state !== "up") return browser.destroy();
    const agent = connect(agentPort, "127.0.0.1");
    for (const [from, to] of [
      [browser, agent],
      [agent, browser],
    ]) {
      sockets.add(from.on("error", () => {}).on("close", () => to.destroy()));
      from.pipe(to);
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const fail = (damage) => {
    state = "down";
    sockets.forEach(damage);
  };
  const cut = () => fail((socket) => socket.destroy());
  atEnd(test, () => {
    cut();
    server.close();
  });
  return {
    address: `http://127.0.0.1:${server.address().port}/`,
    cut,
    freeze: () => fail((socket) => socket.unpipe()),
    mend: () => (state = "up"),
  };
}
