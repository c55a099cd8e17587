// The present, as the agent last told it.

import { redrawSoon } from "../lib/redraw.js";

/** @import { Row, Status, Update } from "./types.js" */

/** Figures for "now" are the mean of this many seconds, so that they can be read. */
export const RECENT_SECONDS = 10;
/** The agent speaks at least once a second. */
const SILENCE_SECONDS = 4;

export const store = {
  /** @type {"connecting" | "open" | "lost" | "locked"} */
  connection: "connecting",
  /** Why the agent turned the page away, if it said. */
  refusal: "",
  /** @type {Status | null} */
  status: null,
  /** @type {Map<string, Row>} */
  rows: new Map(),
  /** @type {NonNullable<Update["second"]>[]} */
  seconds: [],
  /** When the last update came, on the browser's clock. */
  heard: 0,
  /** These count up whenever what was fetched before may be out of date. */
  epoch: 0,
  incidentRevision: 0,
};

/** @param {Update} update */
export function applyUpdate({ full, status, servers, removed, second }) {
  if (full) {
    store.rows.clear();
    store.seconds = [];
    store.epoch += 1;
  }
  for (const row of servers) store.rows.set(row.server, row);
  for (const address of removed) store.rows.delete(address);
  if (status.replay?.state === "seeking") store.seconds = [];
  else if (second) {
    // A fast replay skips seconds, so the last few that came are kept however far apart they are.
    store.seconds = [...store.seconds.filter(({ time }) => time < second.time), second].slice(
      -RECENT_SECONDS,
    );
  }
  Object.assign(store, { status, connection: "open", refusal: "", heard: Date.now() });
  redrawSoon();
}

/** Views are drawn only once there is a status. */
export function status() {
  return /** @type {Status} */ (store.status);
}

/** The present on the capture's clock. */
export function now() {
  return store.status?.time ?? Date.now() / 1000;
}

export function isReport() {
  return store.status?.mode === "report";
}

/** Seconds since the agent last spoke. */
export function silence() {
  return Math.max(Date.now() - store.heard, 0) / 1000;
}

/** @returns {"report" | "lost" | "stale" | "live" | "playing" | "paused" | "seeking" | "ended"} */
export function liveness() {
  if (isReport()) return "report";
  if (store.connection !== "open" || silence() > SILENCE_SECONDS) return "lost";
  return status().stale ? "stale" : (status().replay?.state ?? "live");
}

export function isOutOfDate() {
  return liveness() === "lost" || liveness() === "stale";
}
