// A lone web server with a few workers, its visitors, and a crawler that can take them all.

import { once } from "node:events";
import { createServer, get } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { freePort } from "./enma.js";
import { atEnd } from "./teardown.js";

export const CRAWLER = "127.0.0.99";

const HOST = "127.0.0.21";
const WORKERS = 4;
const MOST_REQUESTS = 40_000;

export async function startShop(test) {
  const port = await freePort();
  const queue = [];
  let busy = 0;
  const work = async () => {
    for (busy += 1; queue.length > 0;) {
      const [request, response] = queue.shift();
      await sleep(request.url.startsWith("/export") ? 500 : 15);
      response.end("ok");
    }
    busy -= 1;
  };
  const server = createServer((...call) => queue.push(call) && busy < WORKERS && work());
  await once(server.listen(port, HOST), "listening");
  atEnd(test, () => server.close());

  /** Gives the function that stops it. */
  const load = (interval, request) => {
    let sent = 0;
    const timer = setInterval(() => {
      if ((sent += 1) >= MOST_REQUESTS) clearInterval(timer);
      const options = { host: HOST, port, agent: false, ...request(sent) };
      get(options, (response) => response.resume()).on("error", () => {});
    }, interval);
    atEnd(test, () => clearInterval(timer));
    return () => clearInterval(timer);
  };
  load(25, (sent) => ({ path: sent % 2 ? "/checkout" : "/", localAddress: `127.0.1.${1 + (sent % 50)}` }));
  return {
    address: `${HOST}:${port}`,
    watch: ["watch", "--interface", "lo", "--filter", `tcp port ${port}`],
    crawl: () => load(80, (sent) => ({ path: `/export/${sent}`, localAddress: CRAWLER })),
  };
}
