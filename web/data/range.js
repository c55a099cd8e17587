// The stretch of time that charts and timelines show. It is kept in the address: `range` is a length
// that follows the present, `from` and `to` are fixed, and with neither it suits the data.

import { go, linkHere, route } from "../lib/route.js";
import { isReport, now, status } from "./store.js";

/** @import { Incident, Stretch } from "./types.js" */

/**
 * @typedef {object} Range
 * @property {number} from
 * @property {number} to
 * @property {boolean} fixed
 * @property {string} name Stays the same while the range only follows the present.
 */

/** @type {Record<string, number>} */
export const LENGTHS = {
  "5m": 300,
  "1h": 3600,
  "6h": 21_600,
  "24h": 86_400,
  "7d": 604_800,
  "30d": 2_592_000,
};

const USUAL_LENGTH = 900;
const LEAST_GROWING_LENGTH = 20;
const SHORTEST = 5;
const LONGEST = 400 * 86_400;
/** The last second that the agent's clock can hold. */
const END_OF_TIME = 9e9;

/** @returns {Range} */
export function shownRange() {
  const { query } = route();
  const [from, to] = ["from", "to"].map((name) => Number(query.get(name) ?? NaN));
  if (from >= 0 && to > from && to < END_OF_TIME) return fixedRange({ from, to });
  const name = query.get("range") ?? "";
  if (Object.hasOwn(LENGTHS, name))
    return { from: Math.max(now() - LENGTHS[name], 0), to: now(), fixed: false, name };
  return { ...suitedRange(), fixed: false, name: "auto" };
}

/**
 * @param {Stretch} stretch
 * @returns {Range}
 */
export function fixedRange({ from, to }) {
  return { from, to, fixed: true, name: `${from} ${to}` };
}

function suitedRange() {
  const earliest = Math.floor(status().history.from ?? status().started ?? now());
  if (isReport()) return { from: earliest, to: Math.max(now(), earliest + 1) };
  const from = Math.max(now() - USUAL_LENGTH, earliest);
  const grown = Math.min(from + LEAST_GROWING_LENGTH, status().replay?.to ?? Infinity);
  return { from, to: Math.max(now(), grown, from + 1) };
}

/**
 * An incident with enough on both sides to show what was usual.
 * @param {Incident} incident
 * @returns {Stretch}
 */
export function around({ from, to }) {
  // While it lasts the end moves in steps, so that the charts hold still in between.
  const end = to ?? from + 30 * Math.ceil((now() - from + 1) / 30);
  const margin = Math.max((end - from) / 2, 20);
  return { from: Math.max(Math.floor(from - margin), 0), to: Math.ceil(end + (to === null ? 0 : margin)) };
}

/**
 * The changes to the address that show a stretch.
 * @param {Stretch} stretch
 */
export function showing({ from, to }) {
  const length = Math.min(Math.max(to - from, SHORTEST), LONGEST);
  const start = Math.max(Math.round((from + to - length) / 2), 0);
  return { range: null, from: start, to: start + Math.round(length) };
}

/**
 * @param {number} from
 * @param {number} to
 */
export function zoomTo(from, to) {
  go(linkHere(showing({ from, to })));
}

export function resetZoom() {
  go(linkHere({ range: null, from: null, to: null }));
}

/**
 * @param {number} scale The new length as a multiple of the present one.
 * @param {number} shift How far the middle moves, as a share of the present length.
 */
export function moveRange(scale, shift) {
  const { from, to } = shownRange();
  const length = (to - from) * scale;
  const end = Math.min((from + to) / 2 + (to - from) * shift + length / 2, Math.max(now(), to));
  zoomTo(end - length, end);
}
