// The present, as the agent last told it.

import { redrawSoon } from "../lib/redraw.js";

/** @import { Incident, Row, Status, Update } from "./types.js" */

/** Figures for "now" are the mean of this many seconds, so that they can be read. */
export const RECENT_SECONDS = 10;
/** The agent speaks at least once a second. */
const SILENCE_SECONDS = 4;
const MOST_ANNOUNCED = 500;

export const store = {
  /** @type {"connecting" | "open" | "lost" | "locked"} */
  connection: "connecting",
  /** Why the agent turned the page away, if it said. */
  refusal: "",
  /** Of a report: where its clients' time is lost, if any is. */
  conclusion: "",
  /** @type {Status | null} */
  status: null,
  /** @type {Map<string, Row>} */
  rows: new Map(),
  /** @type {Map<string, Row>} */
  services: new Map(),
  /** The latest word on the incidents that the stream has told of. @type {Map<number, Incident>} */
  announced: new Map(),
  /** @type {NonNullable<Update["second"]>[]} */
  seconds: [],
  /** When the last update came, on the browser's clock. */
  heard: 0,
  /** These count up whenever what was fetched before may be out of date. */
  epoch: 0,
  incidentRevision: 0,
};

/** @param {Update} update */
export function applyUpdate({ full, status, servers, services, removed, second }) {
  if (full) {
    store.rows.clear();
    store.services.clear();
    store.announced.clear();
    store.seconds = [];
    store.epoch += 1;
  }
  for (const address of [...removed, ...services.map((row) => row.server)]) store.rows.delete(address);
  for (const address of [...removed, ...servers.map((row) => row.server)]) store.services.delete(address);
  for (const row of servers) store.rows.set(row.server, row);
  for (const row of services) store.services.set(row.server, row);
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

/** @param {Incident} incident */
export function applyIncident(incident) {
  store.announced.delete(incident.id);
  store.announced.set(incident.id, incident);
  const [oldest] = store.announced.keys();
  if (store.announced.size > MOST_ANNOUNCED) store.announced.delete(oldest);
  store.incidentRevision += 1;
  redrawSoon();
}

/**
 * A web server's or a service's.
 * @param {string | null} address
 */
export function rowOf(address) {
  return address === null ? undefined : (store.rows.get(address) ?? store.services.get(address));
}

export function allRows() {
  return [...store.rows.values(), ...store.services.values()];
}

/** A replay that goes back starts afresh, and knows of no server until it has arrived. */
export function isRewinding() {
  const { replay, time } = status();
  return replay !== null && replay.state !== "ended" && (replay.state === "seeking" || time === null);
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
