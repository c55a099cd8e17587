// The way from the visitors, through the victims, to an outage's root.

import { victimServers } from "../data/outages.js";
import { siteMap } from "../data/queries.js";
import { subjectOf } from "../data/servers.js";
import { rowOf } from "../data/store.js";
import { groupsOf } from "../data/tiers.js";
import { h } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { link } from "../lib/route.js";
import { shape, toned } from "./states.js";

/** @import { Outage } from "../data/outages.js" */
/** @import { Incident } from "../data/types.js" */

const MOST_IN_A_STEP = 4;

/** @param {Outage} outage */
export function pathTo({ root, victims }) {
  const servers = victimServers(victims).filter(({ server }) => server !== root.server);
  if (servers.length === 0) return null;
  servers.sort((a, b) => a.label.localeCompare(b.label, "en", { numeric: true }));
  const steps = [...Map.groupBy(servers, distances(root, servers))].sort(([a], [b]) => b - a);
  const stop = (/** @type {Incident} */ incident) => {
    const cause = incident === root ? root.cause : "victim";
    return h(
      "a.stop",
      { href: link("incidents", incident.id), class: incident === root && "root", ...toned(cause) },
      shape(cause),
      subjectOf(incident),
    );
  };
  const step = (/** @type {Incident[]} */ all) =>
    h(
      "li",
      null,
      h(
        "div.stops",
        null,
        all.slice(0, MOST_IN_A_STEP).map(stop),
        all.length > MOST_IN_A_STEP && h("span.soft", null, `and ${count(all.length - MOST_IN_A_STEP)} more`),
      ),
    );
  return h(
    "ol.path",
    { "aria-label": "Each waits for the next" },
    steps.map(([, all]) => step(all)),
    step([root]),
  );
}

/**
 * How far from the root each victim is: by what it waits for while that lasts, and later by the map.
 * @param {Incident} root
 * @param {Incident[]} victims
 * @returns {(victim: Incident) => number}
 */
function distances(root, victims) {
  const hops = (/** @type {Incident} */ { server }) => {
    for (let steps = 0; server && steps <= victims.length; steps += 1) {
      if (server === root.server) return steps;
      server = rowOf(server)?.waits_for ?? null;
    }
    return 0;
  };
  if (victims.every(hops)) return hops;
  const groups = groupsOf(siteMap().value ?? { nodes: [] });
  return ({ server }) =>
    -(groups.find(({ members }) => members.some((each) => each.server === server))?.tier ?? 0);
}
