// An HTML report: the agent's questions, answered from the JSON inside the page.

import { sliced } from "./slices.js";
import { applyUpdate, store } from "./store.js";
import { mean } from "./summary.js";

/** @import { Report, Series, Source, Stretch, Values } from "./types.js" */

const OVERVIEW_SERIES = ["request_rate", "response_p95", "failure_rate", "in_flight"];

/**
 * @param {Report} report
 * @returns {Source}
 */
export function reportSource(report) {
  const { status, servers, services, series, incidents, rankings, markers, map } = report;
  const known = new Map([...servers, ...services].map((server) => [server.server, server]));
  /** @type {(address: string, range: Stretch) => Series} */
  const finest = (address, range) => {
    if (!Object.hasOwn(series, address)) throw new Error(`${address} is not in this report`);
    const [whole, ...parts] = series[address];
    const covers = (/** @type {Series} */ part) =>
      part.from <= Math.max(range.from, whole.from + whole.step) &&
      part.to >= Math.min(range.to, whole.to - whole.step);
    return parts.filter(covers).reduce((best, part) => (part.step < best.step ? part : best), whole);
  };
  return {
    start() {
      const rows = (/** @type {Report["servers"]} */ all) =>
        all.map((server) => ({
          ...server,
          error_burst: server.error_burst !== null,
          estimated: server.totals.estimated > 0,
        }));
      store.conclusion = report.conclusion ?? "";
      applyUpdate({
        type: "update",
        full: true,
        status,
        servers: rows(servers),
        services: rows(services),
        removed: [],
        second: null,
      });
    },
    server: async (address) => /** @type {Report["servers"][0]} */ (known.get(address)),
    series: async (address, range) => ({
      ...cut(finest(address, range), range),
      response: sliced(rankings[address], range).response,
    }),
    rankings: async (address, range) => sliced(rankings[address], range),
    markers: async () => markers,
    map: async () => map,
    async overview({ from, to }, points) {
      const step = (to - from) / points;
      const time = Array.from({ length: points }, (_, place) => from + place * step);
      const timelines = Object.keys(series).map((server) => {
        const held = finest(server, { from, to });
        const columns = OVERVIEW_SERIES.map((name) => [
          name,
          time.map((start) => meanOver(held, name, start, step)),
        ]);
        columns.push(["weight", time.map((start) => lowestOver(held, start, step))]);
        const { response } = sliced(rankings[server], { from, to });
        return { server, response, states: held.states, series: Object.fromEntries(columns) };
      });
      return { from, to, step, time, servers: timelines, services: [] };
    },
    async incidents({ server, open, from = -Infinity, to = Infinity, before = Infinity, limit }) {
      const found = incidents.incidents
        .filter((incident) => (!server || incident.server === server) && (!open || incident.to === null))
        .filter(
          (incident) => incident.id < before && incident.from <= to && (incident.to ?? Infinity) >= from,
        );
      return { incidents: found.slice(0, limit), more: found.length > limit };
    },
    incident: async (id) => incidents.incidents.find((incident) => incident.id === id) ?? null,
  };
}

/**
 * The places of the points that touch a range, as the arguments of `slice`.
 * @param {Series} held
 * @param {number} from
 * @param {number} to
 */
function places(held, from, to) {
  return [Math.floor((from - held.from) / held.step), Math.ceil((to - held.from) / held.step)].map((place) =>
    Math.max(place, 0),
  );
}

/**
 * @param {Series} held
 * @param {Stretch} range
 * @returns {Series}
 */
function cut(held, { from, to }) {
  const kept = places(held, from, to);
  const columns = Object.entries(held.series).map(([name, values]) => [name, values.slice(...kept)]);
  return { ...held, time: held.time.slice(...kept), series: Object.fromEntries(columns) };
}

/**
 * @param {Series} held
 * @param {string} name
 * @param {number} from
 * @param {number} length
 */
function meanOver(held, name, from, length) {
  /** @type {Values} */
  const values = held.series[name] ?? [];
  return mean(values.slice(...places(held, from, from + length)));
}

/**
 * @param {Series} held
 * @param {number} from
 * @param {number} length
 */
function lowestOver(held, from, length) {
  const weights = held.series.weight.slice(...places(held, from, from + length));
  return Math.min(100, ...weights.map((weight) => weight ?? 100));
}
