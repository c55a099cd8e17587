// Naming, ordering and grouping servers.

import { isTrouble, look } from "../components/states.js";
import { rowOf, status } from "./store.js";

/** @import { Incident, Pool, Row } from "./types.js" */

const NATURAL = new Intl.Collator("en", { numeric: true });

/** @type {Record<string, string>} */
const PROTOCOLS = {
  postgresql: "PostgreSQL",
  mysql: "MySQL",
  redis: "Redis",
  fastcgi: "FastCGI",
  dns: "DNS",
  uwsgi: "uWSGI",
  ajp: "AJP",
  mongodb: "MongoDB",
};

/** @param {Row} row */
export function isService(row) {
  return row.protocol !== "http";
}

/** @param {Row} row */
export function protocolOf({ protocol }) {
  return protocol === null ? "Service" : Object.hasOwn(PROTOCOLS, protocol) ? PROTOCOLS[protocol] : protocol;
}

/** @param {Row} row */
export function nameOf(row) {
  return row.name ?? (isService(row) ? `${protocolOf(row)} at ${row.server}` : row.server);
}

/**
 * Whether its weight is of any use: a lone server that no balancer follows has nobody to pass traffic to.
 * @param {Row | undefined} row
 */
export function isWeighed(row) {
  if (!row || isService(row)) return false;
  const { adapters, pools } = status();
  const isShared = pools.some(({ name, servers }) => name === row.pool && servers.length > 1);
  return isShared || adapters.length > 0 || row.override !== null;
}

/** @param {Incident} incident */
export function subjectOf({ server, label }) {
  return rowOf(server)?.name ?? label;
}

/**
 * `Restart at web-1`
 * @param {Incident} incident
 */
export function titleOf(incident) {
  if (incident.cause === "blind_sensor")
    return incident.sensor ? `Blind sensor ${incident.sensor}` : "Blind capture";
  if (incident.cause === "pool_trouble") return `Trouble across ${incident.label}`;
  if (incident.caused_by !== null) return `${subjectOf(incident)} held up`;
  if (incident.cause === "slow") return `${subjectOf(incident)} slow`;
  return `${look(incident.cause).word} ${incident.subject === "service" ? "of" : "at"} ${subjectOf(incident)}`;
}

/**
 * A victim's own cause is only a symptom.
 * @param {Incident} incident
 */
export function causeOf({ cause, caused_by, server }) {
  return caused_by !== null && server ? "victim" : cause;
}

/**
 * Its state, unless another is at fault or it runs and yet does harm.
 * @param {Row} row
 */
export function conditionOf(row) {
  if (row.waits_for) return "victim";
  if (isTrouble(row.state)) return row.state;
  return row.degradation ?? (row.error_burst ? "error_burst" : row.state);
}

/** @param {Row} row */
export function searchTexts(row) {
  return [
    row.server,
    row.name,
    isService(row) ? protocolOf(row) : row.pool,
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
    ...(pools.get(name) ?? { name, servers: [], trouble: null, load_balance: null }),
    rows: members,
  }));
}

/**
 * Whether a troubled server's open calls have waited far longer than its percentiles, which hold only
 * answers, would suggest. Their wait is their number over their rate (Little's law).
 * @param {Row} row
 * @param {{waiting: number, rate: number, p95: number}} recent
 */
export function isStuck(row, { waiting, rate, p95 }) {
  return conditionOf(row) !== "running" && waiting >= 3 && waiting > 10 * rate * p95;
}
