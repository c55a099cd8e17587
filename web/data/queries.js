// What the views ask for. Each question gives its last answer at once and fetches a newer one when
// that is out of date, so a view is a plain function and only the open view costs anything.

import { redraw, redrawSoon } from "../lib/redraw.js";
import { agent } from "./agent.js";

import { reportSource } from "./report.js";
import { isReport, now, store } from "./store.js";

/** @import { IncidentQuery, Stretch } from "./types.js" */
/** @import { Range } from "./range.js" */

/**
 * @template Value
 * @typedef {{value: Value | undefined, error: Error | null}} Answer
 */

const CHART_POINTS = 600;
const SPARKLINE_POINTS = 60;
/** Second by second, light traffic is a comb of ones and zeros. */
const LEAST_SPARKLINE_STEP = 2;
const MOST_BURSTS = 500;
const REST_MS = 400;
const BURSTS_REST_MS = 3000;
const TABLES_REST_MS = 2000;
const TABLE_STEPS = 200;
const REST_AFTER_ERROR_MS = 3000;
/** The overview's cost grows with the servers, and so does the pause between two of them. */
const OVERVIEW_REST_MS_PER_SERVER = 25;

const embedded = document.getElementById("report")?.textContent;
export const source = embedded ? reportSource(JSON.parse(embedded)) : agent;

/**
 * An answer with its question. `restedAt` is infinite while it is being fetched.
 * @typedef {Answer<any> & {subject: string, variant: string, version: unknown, epoch: number, restedAt: number}} Slot
 */

/** @type {Map<string, Slot>} */
const slots = new Map();

/**
 * @template Value
 * @param {object} question
 * @param {string} question.slot Holds one answer.
 * @param {string} [question.subject] An answer about another subject is never shown.
 * @param {string} [question.variant] An answer for another variant is shown until the right one comes.
 * @param {unknown} question.version When it changes the answer is fetched again, after a rest.
 * @param {number} [question.rest]
 * @param {() => Promise<Value>} load
 * @returns {Answer<Value>}
 */
function ask({ slot, subject = "", variant = "", version, rest = REST_MS }, load) {
  const before = slots.get(slot);
  const kept = before?.subject === subject ? before : undefined;
  if (kept && (store.connection !== "open" || serves(kept, variant, version))) return kept;

  const { value, error = null } = kept ?? {};
  const answer = { value, error, subject, variant, version, epoch: store.epoch, restedAt: Infinity };
  slots.set(slot, answer);
  void load()
    .then((value) => Object.assign(answer, { value, error: null }))
    .catch((error) => Object.assign(answer, { error }))
    .then(() => {
      answer.restedAt = performance.now() + (answer.error ? REST_AFTER_ERROR_MS : rest);
      if (kept?.variant === variant) redrawSoon();
      else redraw();
    });
  return answer;
}

/**
 * Whether there is no call to fetch again yet.
 * @param {Slot} kept
 * @param {string} variant
 * @param {unknown} version
 */
function serves(kept, variant, version) {
  if (kept.epoch !== store.epoch) return false;
  if (kept.variant !== variant) return kept.restedAt === Infinity;
  return performance.now() < kept.restedAt || (kept.version === version && !kept.error);
}

/**
 * Changes whenever a range has gained a point.
 * @param {Range} range
 * @param {number} points
 */
function growth({ from, to }, points) {
  return Math.floor(Math.min(now(), to + 1) / Math.max(Math.floor((to - from) / points), 1));
}

/** @param {string} address */
export function serverNow(address) {
  return ask({ slot: "server", subject: address, version: now() }, () => source.server(address));
}

/**
 * @param {string} address
 * @param {Range} range
 */
export function seriesOf(address, range) {
  const question = {
    slot: "series",
    subject: address,
    variant: range.name,
    version: growth(range, CHART_POINTS),
  };
  return ask(question, () => source.series(address, range, CHART_POINTS));
}

/**
 * @param {Range} range
 * @param {string} [slot]
 */
export function overviewOf(range, slot = "overview") {
  const version = `${growth(range, SPARKLINE_POINTS * 2)} ${store.incidentRevision} ${store.rows.size}`;
  const points = Math.min(Math.ceil((range.to - range.from) / LEAST_SPARKLINE_STEP), SPARKLINE_POINTS);
  const rest = REST_MS + OVERVIEW_REST_MS_PER_SERVER * store.rows.size;
  return ask({ slot, variant: range.name, version, rest }, () => source.overview(range, points));
}

/**
 * @param {string} slot
 * @param {IncidentQuery} query
 */
export function incidentsOf(slot, query) {
  const question = { slot, subject: JSON.stringify(query), version: store.incidentRevision };
  return ask(question, () => source.incidents(query));
}

/**
 * @param {string} address
 * @param {Range} range
 */
export function rankingsOf(address, range) {
  const question = { slot: "rankings", subject: address, variant: range.name, rest: TABLES_REST_MS };
  return ask({ ...question, version: growth(range, TABLE_STEPS) }, () => source.rankings(address, range));
}

/**
 * @param {string} address
 * @param {Range} range
 * @param {Range} baseline
 */
export function comparisonOf(address, range, baseline) {
  const question = {
    slot: "comparison",
    subject: `${address} ${range.name} ${baseline.name}`,
    rest: TABLES_REST_MS,
  };
  return ask({ ...question, version: growth(range, TABLE_STEPS) }, async () =>
    source.comparison?.(address, range, baseline),
  );
}

export function siteMap() {
  const rest = REST_MS + 2 * (store.rows.size + store.services.size);
  return ask({ slot: "map", version: Math.floor(now()), rest }, () => source.map());
}

/**
 * So that a range that follows the present is not a new question every second.
 * @param {Stretch} range
 */
function wholeMinutes({ from, to }) {
  return { from: Math.floor(from / 60) * 60, to: Math.ceil(to / 60) * 60 };
}

/**
 * The restarts and notes that concern a server.
 * @param {string} address
 * @param {Stretch} range
 */
export function markersOf(address, range) {
  const { from, to } = wholeMinutes(range);
  // A note can be posted for any time, and the stream does not tell of it.
  const version = isReport() || Math.floor(Date.now() / BURSTS_REST_MS);
  const { value } = ask({ slot: "markers", variant: `${from} ${to}`, version }, () =>
    source.markers({ from, to }),
  );
  return (value?.markers ?? []).filter(
    ({ server, time }) => (server ?? address) === address && time >= range.from && time <= range.to,
  );
}

/**
 * The incidents that no state shows as they are.
 * @param {Stretch} range
 */
export function degradationsIn(range) {
  const { from, to } = wholeMinutes(range);
  const question = {
    slot: "bursts",
    variant: `${from} ${to}`,
    version: store.incidentRevision,
    rest: BURSTS_REST_MS,
  };
  const { value } = ask(question, () => source.incidents({ from, to, limit: MOST_BURSTS }));
  return (
    value?.incidents.filter(
      ({ cause, caused_by }) => caused_by !== null || ["error_burst", "slow", "packet_loss"].includes(cause),
    ) ?? []
  );
}

/** @param {number} id */
export function incidentOf(id) {
  return ask({ slot: "incident", subject: String(id), version: store.incidentRevision }, () =>
    source.incident(id),
  );
}
