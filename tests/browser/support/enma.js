// Runs the real program. `npm test` gives the tests a network namespace with nothing but a loopback.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { until } from "./browser.js";
import { atEnd } from "./teardown.js";

export const ROOT = resolve(import.meta.dirname, "../../..");

export const ENMA = resolve(ROOT, process.env.ENMA ?? "target/debug/enma");
const folder = mkdtempSync(join(tmpdir(), "enma-browser-"));
process.on("exit", () => rmSync(folder, { recursive: true, force: true }));

/** A path in a folder that goes with the tests, holding `content` if that is given. */
export function scratch(name, content) {
  const path = join(folder, name);
  if (content !== undefined) writeFileSync(path, content, { mode: 0o600 });
  return path;
}

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

let reports = 0;

/** Writes an HTML report, and gives its address. */
export function report(...args) {
  const path = scratch(`report-${(reports += 1)}.html`);
  execFileSync(ENMA, ["analyze", "--html", path, ...args], { stdio: ["ignore", "ignore", "pipe"] });
  return pathToFileURL(path).href;
}

/** A process that ends with its test. */
export function run(test, program, args) {
  const child = spawn(program, args, { stdio: ["ignore", "ignore", "pipe"] });
  const exited = once(child, "exit");
  let log = "";
  child.stderr.on("data", (text) => (log += text));
  const stop = (signal = "SIGTERM") => child.kill(signal) && exited;
  atEnd(test, () => stop());
  return { stop, assertRunning: () => assert.equal(child.exitCode, null, log) };
}

/** Starts `enma watch`, `replay` or `hub`, and waits until it serves. */
export async function startAgent(test, args, port) {
  port ??= await freePort();
  const address = `http://127.0.0.1:${port}/`;
  const { stop, assertRunning } = run(test, ENMA, [...args, "--listen", `127.0.0.1:${port}`]);
  await until("the agent to listen", () => assertRunning() ?? fetch(address).catch(() => null));
  const get = async (path) => (await fetch(`${address}api/v1/${path}`)).json();
  const post = async (path, body) => {
    const request = {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(body),
    };
    assert.ok((await fetch(`${address}api/v1/${path}`, request)).ok);
  };
  const command = (...words) => execFileSync(ENMA, [...words, "--url", address]);
  return { address, port, stop, get, post, command };
}
