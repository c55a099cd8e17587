// A running agent: its routes, and its stream, which is reopened for as long as the page is.

import { redraw } from "../lib/redraw.js";
import { applyIncident, applyUpdate, silence, store } from "./store.js";

/** @import { Source } from "./types.js" */

const REQUEST_TIMEOUT_MS = 20_000;
/** A try to reconnect may be sent on a connection that has died. */
const PROBE_TIMEOUT_MS = 5000;
const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 4000;
/** A connection can die without closing, as when a laptop sleeps. */
const DEAD_AFTER_MS = 10_000;

export class ApiError extends Error {
  /**
   * @param {string} message
   * @param {number} status The HTTP status, or 0 where no answer came.
   */
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

/**
 * @param {string} method
 * @param {string} path Under `api/v1/`.
 * @param {object} [body]
 * @param {number} [timeout] In milliseconds.
 * @returns {Promise<any>}
 */
export async function call(method, path, body, timeout = REQUEST_TIMEOUT_MS) {
  const response = await fetch(`api/v1/${path}`, {
    method,
    headers: method === "GET" ? {} : { "Content-Type": "application/json" },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(timeout),
  }).catch(() => {
    throw new ApiError("The agent did not answer", 0);
  });
  if (response.ok) return response.status === 204 ? null : response.json();
  const failure = await response.json().catch(() => null);
  throw new ApiError(failure?.error ?? `The answer was HTTP ${response.status}`, response.status);
}

/** @param {string} address */
export function serverPath(address) {
  return `servers/${encodeURIComponent(address)}`;
}

/**
 * @param {string} path
 * @param {object} parameters
 */
function get(path, parameters) {
  const given = Object.entries(parameters).filter(([, value]) => value !== undefined);
  return call("GET", `${path}?${new URLSearchParams(given)}`);
}

/** @type {Source} */
export const agent = {
  start() {
    void connect();
    // While the agent is silent nothing else would redraw the age of the data.
    setInterval(() => silence() > 1.5 && redraw(), 1000);
  },
  server: (address) => call("GET", serverPath(address)),
  series: (address, { from, to }, points) => get(`${serverPath(address)}/series`, { from, to, points }),
  overview: ({ from, to }, points) => get("overview", { from, to, points }),
  rankings: (address, { from, to }) => get(`${serverPath(address)}/rankings`, { from, to }),
  comparison: (address, { from, to }, baseline) =>
    get(`${serverPath(address)}/comparison`, {
      from,
      to,
      baseline_from: baseline.from,
      baseline_to: baseline.to,
    }),
  markers: ({ from, to }) => get("markers", { from, to }),
  map: () => call("GET", "map"),
  incidents: (query) => get("incidents", query),
  incident: (id) =>
    call("GET", `incidents/${id}`).catch((error) => (error.status === 404 ? null : Promise.reject(error))),
};

/** @param {string} token */
export async function logIn(token) {
  await call("POST", "session", { token });
  await connect();
  if (store.connection === "locked")
    throw new Error("The token is right, but the browser did not keep the cookie");
}

export async function logOut() {
  await call("DELETE", "session");
  location.reload();
}

let retryDelay = FIRST_RETRY_MS;

async function connect() {
  try {
    // A failed WebSocket does not say why, and a plain request does.
    await call("GET", "status", undefined, PROBE_TIMEOUT_MS);
    listen();
  } catch (error) {
    const { status, message } = /** @type {ApiError} */ (error);
    if (status !== 401) return retry(status === 403 ? message : "");
    store.connection = "locked";
    redraw();
  }
}

/** @param {string} refusal */
function retry(refusal) {
  Object.assign(store, { connection: "lost", refusal });
  redraw();
  setTimeout(connect, retryDelay);
  retryDelay = Math.min(retryDelay * 2, LONGEST_RETRY_MS);
}

function listen() {
  const address = new URL("api/v1/stream", location.href);
  address.protocol = address.protocol.replace("http", "ws");
  const socket = new WebSocket(address);
  let refusal =
    "The API answers, but its WebSocket does not. A proxy in between must pass the Upgrade header";
  const giveUp = () => {
    clearTimeout(watchdog);
    socket.onclose = socket.onmessage = null;
    socket.close();
    retry(refusal);
  };
  let watchdog = setTimeout(giveUp, DEAD_AFTER_MS);
  store.connection = "connecting";
  socket.onclose = giveUp;
  socket.onmessage = (event) => {
    refusal = "";
    retryDelay = FIRST_RETRY_MS;
    clearTimeout(watchdog);
    watchdog = setTimeout(giveUp, DEAD_AFTER_MS);
    handleMessage(JSON.parse(event.data));
  };
}

/** @param {import("./types.js").Update | {type: "incident", incident: import("./types.js").Incident}} message */
function handleMessage(message) {
  if (message.type === "update") applyUpdate(message);
  if (message.type === "incident") applyIncident(message.incident);
}
