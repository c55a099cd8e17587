// What the views ask for. Each question gives its last answer at once and fetches a newer one when
// that is out of date, so a view is a plain function and only the open view costs anything.

import { redraw } from "../lib/redraw.js";
import { agent } from "./agent.js";
import { fixedRange } from "./range.js";
import { reportSource } from "./report.js";
import { now, status, store } from "./store.js";

/** @import { IncidentQuery } from "./types.js" */
/** @import { Range } from "./range.js" */

/**
 * @template Value
 * @typedef {{value: Value | undefined, error: Error | null}} Answer
 */

const CHART_POINTS = 600;
const SPARKLINE_POINTS = 60;
const REST_MS = 400;
const REST_AFTER_ERROR_MS = 3000;
/** The overview's cost grows with the servers, and so does the pause between two of them. */
const OVERVIEW_REST_MS_PER_SERVER = 25;

const embedded = document.getElementById("report")?.textContent;
export const source = embedded ? reportSource(JSON.parse(embedded)) : agent;

/** @type {Map<string, Answer<any> & {subject: string, asked: string, version: unknown, busy: boolean}>} */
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
  const asked = `${store.epoch} ${variant}`;
  const before = slots.get(slot);
  const kept = before?.subject === subject ? before : undefined;
  if (kept && store.connection !== "open") return kept;
  if (kept?.asked === asked && (kept.busy || (kept.version === version && !kept.error))) return kept;

  const answer = { value: kept?.value, error: kept?.error ?? null, subject, asked, version, busy: true };
  slots.set(slot, answer);
  void load()
    .then((value) => Object.assign(answer, { value, error: null }))
    .catch((error) => Object.assign(answer, { error }))
    .then(() => {
      redraw();
      setTimeout(() => (answer.busy = false), answer.error ? REST_AFTER_ERROR_MS : rest);
    });
  return answer;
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

/** @param {Range} range */
export function overviewOf(range) {
  const version = `${growth(range, SPARKLINE_POINTS * 2)} ${store.incidentRevision} ${store.rows.size}`;
  const rest = REST_MS + OVERVIEW_REST_MS_PER_SERVER * store.rows.size;
  return ask({ slot: "overview", variant: range.name, version, rest }, () =>
    source.overview(range, SPARKLINE_POINTS),
  );
}

/**
 * @param {string} slot
 * @param {IncidentQuery} query
 */
export function incidentsOf(slot, query) {
  const question = { slot, subject: JSON.stringify(query), version: store.incidentRevision };
  return ask(question, () => source.incidents(query));
}

/** @param {number} id */
export function incidentOf(id) {
  return ask({ slot: "incident", subject: String(id), version: store.incidentRevision }, () =>
    source.incident(id),
  );
}

/** Gives each server's sparklines over the whole of a report. */
export function serversOverCapture() {
  const { value } = overviewOf(fixedRange({ from: status().started ?? now() - 1, to: now() }));
  const series = new Map(value?.servers.map((course) => [course.server, course.series]));
  return (/** @type {string} */ address) => series.get(address);
}
