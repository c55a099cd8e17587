// Naming, ordering and grouping servers.

import { isTrouble, look } from "../components/states.js";
import { status, store } from "./store.js";

/** @import { Incident, Pool, Row } from "./types.js" */

const NATURAL = new Intl.Collator("en", { numeric: true });

/** @param {Row} row */
export function nameOf(row) {
  return row.name ?? row.server;
}

/** @param {Incident} incident */
export function subjectOf({ server, label }) {
  return (server && store.rows.get(server)?.name) ?? label;
}

/**
 * `Restart at web-1`
 * @param {Incident} incident
 */
export function titleOf(incident) {
  if (incident.cause === "blind_sensor")
    return incident.sensor ? `Blind sensor ${incident.sensor}` : "Blind capture";
  if (incident.cause === "pool_trouble") return `Trouble across ${incident.label}`;
  return `${look(incident.cause).word} at ${subjectOf(incident)}`;
}

/**
 * Its state, or the error burst of a server that is otherwise well.
 * @param {Row} row
 */
export function conditionOf(row) {
  return row.error_burst && !isTrouble(row.state) ? "error_burst" : row.state;
}

/** @param {Row} row */
export function searchTexts(row) {
  return [
    row.server,
    row.name,
    row.pool,
    look(row.state).word,
    look(conditionOf(row)).word,
    row.override?.action,
  ];
}

/** @param {Row} row */
export function severityOf(row) {
  return look(conditionOf(row)).severity;
}

/**
 * @param {Row[]} rows
 * @param {(row: Row) => number} [rank] Higher is worse.
 */
export function worstFirst(rows, rank = severityOf) {
  const ranked = rows.map((row) => ({ row, rank: rank(row) }));
  ranked.sort((a, b) => b.rank - a.rank || NATURAL.compare(nameOf(a.row), nameOf(b.row)));
  return ranked.map(({ row }) => row);
}

/**
 * The pools in the order of their first server.
 * @param {Row[]} rows
 * @returns {(Pool & {rows: Row[]})[]}
 */
export function byPool(rows) {
  const pools = new Map(status().pools.map((pool) => [pool.name, pool]));
  return [...Map.groupBy(rows, (row) => row.pool)].map(([name, members]) => ({
    ...(pools.get(name) ?? { name, trouble: null, load_balance: null }),
    rows: members,
  }));
}
