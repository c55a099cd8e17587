// Incidents folded under their roots.

import { look } from "../components/states.js";
import { incidentsOf } from "./queries.js";
import { isReport, now, store } from "./store.js";

/** @import { Incident } from "./types.js" */
/** @typedef {{root: Incident, victims: Incident[]}} Outage */

/** A report's headline counts its incidents, so it takes all of them. */
const ALL = Number.MAX_SAFE_INTEGER;
const MOST_OPEN = 200;

/**
 * In the order of their roots. A victim whose root is not among them stands by itself.
 * @param {Incident[]} incidents
 * @returns {Outage[]}
 */
export function outagesOf(incidents) {
  const known = new Map(incidents.map((incident) => [incident.id, incident]));
  const rootOf = (/** @type {Incident} */ incident) => {
    const seen = new Set();
    while (!seen.has(incident)) {
      seen.add(incident);
      incident = known.get(incident.caused_by ?? NaN) ?? incident;
    }
    return incident;
  };
  const members = Map.groupBy(incidents, rootOf);
  return incidents
    .filter((incident) => members.has(incident))
    .map((root) => ({ root, victims: (members.get(root) ?? []).filter((each) => each !== root) }));
}

/**
 * Each server once, by its most harmful incident.
 * @param {Incident[]} victims
 */
export function victimServers(victims) {
  const worstFirst = victims.filter(({ server }) => server).toSorted((a, b) => b.harmed - a.harmed);
  return [...Map.groupBy(worstFirst, ({ server }) => server).values()].map(([worst]) => worst);
}

/**
 * A request is harmed in every tier that it passes, so the tiers are not added up.
 * @param {Outage} outage
 */
export function harmOf({ root, victims }) {
  return victims.reduce((most, { harmed }) => Math.max(most, harmed), root.harmed);
}

/**
 * The outages that last, or in a report all of them, worst first; `undefined` until they are known.
 * @returns {Outage[] | undefined}
 */
export function pressingOutages() {
  const { value } = incidentsOf("pressing", isReport() ? { limit: ALL } : { open: true, limit: MOST_OPEN });
  if (!value) return undefined;
  // The stream is ahead of the list.
  const stored = value.incidents.filter(({ id }) => !store.announced.has(id));
  // After a seek backwards, word of a later incident may still have been on its way.
  const open = [...store.announced.values()].filter(({ from, to }) => to === null && from <= now());
  return outagesOf([...stored, ...open]).sort(
    (a, b) =>
      (isReport() && harmOf(b) - harmOf(a)) ||
      b.victims.length - a.victims.length ||
      look(b.root.cause).severity - look(a.root.cause).severity ||
      a.root.id - b.root.id,
  );
}
