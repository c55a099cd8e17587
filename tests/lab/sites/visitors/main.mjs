// Sends a plan's visitors, bounded in time, and logs one JSON line for each attempt.
// usage: main.mjs PLAN.json
import { writeFileSync } from "node:fs";
import { node } from "./node.mjs";
import { attempts, now, plan, sleep } from "./plan.mjs";
import { aioquic, chromium, curl, h2load } from "./programs.mjs";

const GRACE_SECONDS = 9;

/** @param {string} client */
const streamsOf = (client) => plan.streams.filter((stream) => stream.client === client);
const running = [
  ...Object.entries({ node, curl, h2load }).flatMap(([client, run]) => streamsOf(client).map(run)),
  ...Object.entries({ chromium, aioquic }).map(
    ([client, run]) => streamsOf(client).length && run(streamsOf(client)),
  ),
];
const end = plan.zero + Math.max(...plan.streams.map((stream) => stream.end));
await Promise.race([Promise.all(running), sleep(end + GRACE_SECONDS - now())]);
writeFileSync(
  `${plan.folder}/clients.jsonl`,
  attempts.map((attempt) => `${JSON.stringify(attempt)}\n`).join(""),
);
process.exit();
