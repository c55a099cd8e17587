// Each server's states and latest figures, pieced together from the stream and from history.

import { isTrouble } from "../components/states.js";
import { degradationsIn, overviewOf } from "./queries.js";
import { fixedRange } from "./range.js";
import { causeOf } from "./servers.js";
import { isReport, now, RECENT_SECONDS, rowOf, status, store } from "./store.js";

/** @import { Overview, Span, Stretch, Values } from "./types.js" */

/** The seconds by which a state may reach past its incident, which waits for the root to be named. */
const LEAD = 5;

/**
 * Gives a server's states, error bursts and slow spells in a range, from those of its states that are stored.
 * @param {Stretch} range
 * @returns {(address: string, stored?: Span[]) => Span[]}
 */
export function spansIn(range) {
  const bursts = Map.groupBy(degradationsIn(range), ({ server }) => server);
  return (address, stored = []) => {
    const more = (bursts.get(address) ?? []).map((incident) => ({
      state: causeOf(incident),
      from: incident.from,
      to: incident.to ?? now(),
    }));
    // A victim's own state is only a symptom.
    const isSymptom = (/** @type {Span} */ span) =>
      isTrouble(span.state) &&
      more.some(
        ({ state, from, to }) => state === "victim" && from <= span.from + LEAD && span.to <= to + LEAD,
      );
    return [...more, ...untilNow(address, stored).filter((span) => !isSymptom(span))].filter(
      ({ from, to }) => to > range.from && from < range.to,
    );
  };
}

/**
 * Stored states are fetched only now and then, so the stream's own is laid over their end.
 * @param {string} address
 * @param {Span[]} stored
 */
function untilNow(address, stored) {
  const row = rowOf(address);
  if (!row) return stored;
  const past = stored
    .filter(({ from }) => from < row.since)
    .map((span) => ({ ...span, to: Math.min(span.to, row.since) }));
  return [...past, { state: row.state, from: row.since, to: now() }];
}

/**
 * Gives a server's last few seconds, or in a report its whole capture, as the overview's series.
 * History stands in until the stream has brought enough, which in a paused replay it never does.
 * @returns {(address: string) => Record<string, Values>}
 */
export function recentSeries() {
  if (store.seconds.length >= RECENT_SECONDS / 2) return streamed;
  const to = Math.floor(now());
  const from = isReport() ? Math.min(status().started ?? to, to - 1) : Math.max(to - RECENT_SECONDS, 0);
  const { value } = overviewOf(fixedRange({ from, to }), "recent");
  const series = new Map(
    timelinesOf(value).map(({ server, series, response }) => [
      server,
      { ...series, response_p95: [response?.p95 ?? null] },
    ]),
  );
  return (address) => series.get(address) ?? streamed(address);
}

/** @param {Overview} [overview] */
export function timelinesOf(overview) {
  return overview ? [...overview.servers, ...overview.services] : [];
}

/** @param {string} address */
function streamed(address) {
  const column = (/** @type {number} */ place) =>
    store.seconds.map(({ servers, services }) => (servers[address] ?? services[address])?.[place] ?? null);
  const p95 = store.seconds.at(-1)?.recent_p95[address] ?? null;
  return { request_rate: column(0), response_p95: [p95], failure_rate: column(2), in_flight: column(3) };
}
