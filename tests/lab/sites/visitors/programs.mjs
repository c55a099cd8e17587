// Visitors that are other people's programs. Each attempt is logged as that program timed it.
import { spawn } from "node:child_process";
import { X509Certificate, createHash } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { arrive, attempts, log, now, pick, pickPath, plan, sleep } from "./plan.mjs";

/** @typedef {import("./plan.mjs").Stream} Stream */

/** @type {(program: string, args: string[], output?: "stdout" | "stderr") => AsyncIterable<string>} */
function lines(program, args, output = "stdout") {
  const child = spawn(program, args, { stdio: output === "stdout" ? [0, "pipe", 2] : [0, 1, "pipe"] });
  return createInterface({ input: child[output] });
}

/** One curl for each visit, which asks for its pages at once on one connection. @param {Stream} stream */
export function curl(stream) {
  return arrive(stream, async () => {
    const at = now();
    const args = [
      "-sk",
      "--no-progress-meter",
      "--http2",
      "--parallel",
      "--max-time",
      String(stream.timeout),
    ];
    args.push("--interface", pick(stream.sources), "--connect-to", `::${plan.server}:`);
    args.push("--write-out", "%{http_code} %{time_total}\n");
    for (let page = 0; page < stream.pages; page++) {
      args.push("-o", "/dev/null", `https://shop.example${pickPath(stream)}`);
    }
    for await (const line of lines("curl", args)) {
      const [status, seconds] = line.split(" ").map(Number);
      log(stream, at, seconds, status || "failed");
    }
  });
}

/** Evenly paced requests on `pool` connections, with no timeout. @param {Stream} stream */
export async function h2load(stream) {
  await sleep(plan.zero + stream.start - now());
  const file = `${plan.folder}/h2load-${stream.index}.tsv`;
  // Bounded by a duration, it would drop the requests that still wait, and leave them out of its log.
  const requests = Math.round(stream.rate * (stream.end - stream.start));
  const args = [`-c${stream.pool}`, "-m100", `--rps=${stream.rate / stream.pool}`, `-n${requests}`];
  args.push(
    `--log-file=${file}`,
    ...Array.from({ length: 199 }, () => `https://${plan.server}${pickPath(stream)}`),
  );
  for await (const line of lines("h2load", args)) console.log(line);
  for (const line of readFileSync(file, "utf8").trim().split("\n")) {
    const [at, status, micros] = line.split("\t").map(Number);
    log(stream, at / 1e6, micros / 1e6, status > 0 ? status : "failed");
  }
}

/**
 * Runs in the browser, which keeps one connection for all its requests.
 * @type {(requests: { at: number, url: string, stream: number, timeout: number }[]) => Promise<void>}
 */
async function browse(requests) {
  const one = async ({ at, url, stream, timeout }) => {
    await new Promise((wake) => setTimeout(wake, at * 1000 - Date.now()));
    const began = Date.now();
    // Without no-store, Chromium's cache makes requests for one URL wait for each other.
    const outcome = await fetch(url, { cache: "no-store", signal: AbortSignal.timeout(timeout * 1000) })
      .then((response) => response.text().then(() => ({ status: response.status })))
      .catch((error) => ({ error: error.name }));
    const attempt = { at: began / 1000, seconds: (Date.now() - began) / 1000, stream, ...outcome };
    console.log(`attempt ${JSON.stringify(attempt)}`);
  };
  await Promise.all(requests.map(one));
  console.log("all done");
}

/** @param {Stream[]} streams */
export async function chromium(streams) {
  const requests = [];
  for (const stream of streams) {
    for (let at = stream.start; (at -= Math.log(Math.random()) / stream.rate) < stream.end;) {
      const url = `https://shop.example${pickPath(stream)}`;
      requests.push({ at: plan.zero + at, url, stream: stream.index, timeout: stream.timeout });
    }
  }
  writeFileSync(`${plan.folder}/visit.html`, `<script>(${browse})(${JSON.stringify(requests)})</script>`);
  const { publicKey } = new X509Certificate(readFileSync(`${plan.folder}/cert.pem`));
  const pin = createHash("sha256").update(publicKey.export({ type: "spki", format: "der" }));
  const args = [
    ...["--headless", "--no-sandbox", "--disable-gpu", "--no-first-run", "--disable-background-networking"],
    ...["--disable-component-update", "--disable-background-timer-throttling", "--disable-web-security"],
    ...["--enable-logging=stderr", "--remote-debugging-port=0", `--user-data-dir=${plan.folder}/browser`],
    `--host-resolver-rules=MAP shop.example ${plan.server}, MAP * ~NOTFOUND`,
    `--ignore-certificate-errors-spki-list=${pin.digest("base64")}`,
    streams[0].protocol === "http3" ? "--origin-to-force-quic-on=shop.example:443" : "--disable-quic",
    `file://${plan.folder}/visit.html`,
  ];
  for await (const line of lines("chromium", args, "stderr")) {
    const attempt = /"attempt (\{.*\})"/.exec(line);
    if (attempt) attempts.push(JSON.parse(attempt[1]));
    else if (line.includes('"all done"')) return;
  }
}

/** @param {Stream[]} streams */
export async function aioquic(streams) {
  const script = fileURLToPath(new URL("http3.py", import.meta.url));
  for await (const line of lines(plan.python, [script, JSON.stringify({ ...plan, streams })])) {
    attempts.push(JSON.parse(line));
  }
}
