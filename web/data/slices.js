// A report's rankings and percentiles for any range, added up from its slices.

/** @import { Percentiles, Ranked, Ranking, Rankings, Report, Slice, Stretch, Usage } from "./types.js" */

/**
 * @param {Report["rankings"][string]} held
 * @param {Stretch} range
 * @returns {Rankings}
 */
export function sliced({ whole, slices }, { from, to }) {
  const parts = slices.filter((slice) => slice.to > from && slice.from < to);
  if (parts.length === slices.length) return whole;
  return {
    from: parts[0]?.from ?? from,
    to: parts.at(-1)?.to ?? to,
    calls: parts.reduce((sum, { calls }) => sum + calls, 0),
    response: percentiles(parts),
    routes: merged(parts.map(({ routes }) => routes)),
    hosts: merged(parts.map(({ hosts }) => hosts)),
    clients: merged(parts.map(({ clients }) => clients)),
  };
}

/**
 * @param {Usage[]} all
 * @returns {Usage}
 */
export function summed(all) {
  const sum = (/** @type {keyof Usage} */ name) => all.reduce((total, usage) => total + usage[name], 0);
  const max = all.reduce((most, usage) => Math.max(most, usage.max), 0);
  return { calls: sum("calls"), errors: sum("errors"), harmed: sum("harmed"), total: sum("total"), max };
}

/**
 * @param {Ranking[]} rankings
 * @returns {Ranking}
 */
function merged(rankings) {
  const rows = rankings.flatMap(({ rows }) => rows);
  const same = Map.groupBy(rows, (/** @type {Ranked} */ { host, name }) => `${host} ${name}`);
  return {
    rows: [...same.values()].map((parts) => ({ ...parts[0], ...summed(parts) })),
    rest: summed(rankings.map(({ rest }) => rest)),
  };
}

/**
 * @param {Slice[]} slices
 * @returns {Percentiles | null}
 */
function percentiles(slices) {
  const times = slices.flatMap(({ histogram }) => histogram).sort(([a], [b]) => a - b);
  const total = times.reduce((sum, [, count]) => sum + count, 0);
  const at = (/** @type {number} */ share) => {
    let left = Math.ceil(total * share);
    return times.find(([, count]) => (left -= count) <= 0)?.[0] ?? 0;
  };
  return total > 0 ? { p50: at(0.5), p95: at(0.95), p99: at(0.99) } : null;
}
