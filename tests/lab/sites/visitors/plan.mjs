// The plan that the recorder wrote, and the log of attempts that goes back to it.
import { readFileSync } from "node:fs";
import { setTimeout } from "node:timers/promises";

/**
 * The fields of Stream in scenario.py, and its place in the scenario.
 * @typedef {object} Stream
 * @property {number} index
 * @property {number} start
 * @property {number} end
 * @property {number} rate
 * @property {string[]} paths
 * @property {number} port
 * @property {string} protocol
 * @property {string} client
 * @property {number} pool
 * @property {number} pages
 * @property {number} assets
 * @property {number} think
 * @property {number} upload
 * @property {number} ids
 * @property {number} timeout
 * @property {string[]} sources
 * @property {Record<string, string>} headers
 */

/** @type {{ zero: number, server: string, folder: string, python: string, streams: Stream[] }} */
export const plan = JSON.parse(readFileSync(process.argv[2], "utf8"));
/** @type {object[]} */
export const attempts = [];

export const now = () => (performance.timeOrigin + performance.now()) / 1000;
/** @param {number} seconds */
export const sleep = (seconds) => setTimeout(Math.max(0, seconds * 1000));
/** @type {<T>(list: T[]) => T} */
export const pick = (list) => list[Math.floor(Math.random() * list.length)];
/** @param {Stream} stream */
export const pickPath = (stream) =>
  pick(stream.paths).replace("{n}", String(1 + Math.floor(Math.random() * stream.ids)));

/** @type {(stream: Stream, at: number, seconds: number, outcome: number | string) => void} */
export function log(stream, at, seconds, outcome) {
  attempts.push({
    at,
    seconds,
    stream: stream.index,
    [typeof outcome === "number" ? "status" : "error"]: outcome,
  });
}

/**
 * Calls `visit` as a Poisson process, whatever the server does.
 * @type {(stream: Stream, visit: () => Promise<unknown>) => Promise<unknown>}
 */
export async function arrive(stream, visit) {
  const visits = [];
  for (let at = stream.start; (at -= Math.log(Math.random()) / stream.rate) < stream.end;) {
    await sleep(plan.zero + at - now());
    visits.push(visit());
  }
  return Promise.all(visits);
}
