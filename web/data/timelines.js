// Each server's states and latest figures, pieced together from the stream and from history.

import { errorBurstsIn, overviewOf } from "./queries.js";
import { fixedRange } from "./range.js";
import { isReport, now, RECENT_SECONDS, status, store } from "./store.js";

/** @import { Span, Stretch, Values } from "./types.js" */

/**
 * Gives a server's states and error bursts in a range, from those of its states that are stored.
 * @param {Stretch} range
 * @returns {(address: string, stored?: Span[]) => Span[]}
 */
export function spansIn(range) {
  const bursts = Map.groupBy(errorBurstsIn(range), ({ server }) => server);
  return (address, stored = []) => {
    const errors = (bursts.get(address) ?? []).map(({ cause, from, to }) => ({
      state: cause,
      from,
      to: to ?? now(),
    }));
    return [...errors, ...untilNow(address, stored)].filter(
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
  const row = store.rows.get(address);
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
  const series = new Map(value?.servers.map((timeline) => [timeline.server, timeline.series]));
  return (address) => series.get(address) ?? streamed(address);
}

/** @param {string} address */
function streamed(address) {
  const column = (/** @type {number} */ place) =>
    store.seconds.map(({ servers }) => servers[address]?.[place] ?? null);
  return { request_rate: column(0), response_p95: column(1), failure_rate: column(2), in_flight: column(3) };
}
