import { harmOf, outagesOf, victimServers } from "../data/outages.js";
import { around, showing } from "../data/range.js";
import { causeOf, isWeighed, subjectOf } from "../data/servers.js";
import { isReport, now, rowOf } from "../data/store.js";
import { moment } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { count, counted, DASH, elapsed } from "../lib/format.js";
import { link, linkHere, route } from "../lib/route.js";
import { prose } from "./explanation.js";
import { icon } from "./icons.js";
import { followRowLink, table } from "./parts.js";
import { badge } from "./states.js";

/** @import { Incident } from "../data/types.js" */

/** @param {Incident} incident */
export function lengthOf({ from, to }) {
  return elapsed((to ?? now()) - from);
}

/** @param {Incident} incident */
export function lowestWeight(incident) {
  const { weights } = incident;
  return weights.length > 0 && hasWeights(incident) ? Math.min(...weights.map(({ weight }) => weight)) : null;
}

/**
 * Whether its server's weight was of any use. One that is gone may have had peers.
 * @param {Incident} incident
 */
export function hasWeights({ subject, server }) {
  return subject === "server" && (!rowOf(server) || isWeighed(rowOf(server)));
}

/**
 * The charts at the time of an incident: its server's, or else those of all the servers.
 * @param {Incident} incident
 */
export function chartsLink(incident) {
  const range = showing(around(incident));
  return incident.server
    ? link("servers", incident.server, { ...range, incident: incident.id })
    : link("", "", range);
}

export function ongoing() {
  return h("span.tag.urgent", null, isReport() ? "Not over" : "Ongoing");
}

/** @typedef {Incident & {victims?: Incident[], isFolded?: boolean}} Line */

/** @param {Line} line */
function victimsToggle({ id, victims = [] }) {
  const isOpen = route().query.get("victims") === String(id);
  const servers = victimServers(victims).length;
  return (
    victims.length > 0 &&
    h(
      "a.victims-toggle",
      { href: linkHere({ victims: isOpen ? null : id }), "aria-expanded": String(isOpen) },
      servers > 0 ? counted(servers, "victim") : "Its pool",
    )
  );
}

/** @type {import("./parts.js").Column<Line>[]} */
const COLUMNS = [
  {
    name: "started",
    title: "Started",
    cell: ({ id, from }) => h("a.row-link", { href: link("incidents", id) }, moment(from, now())),
  },
  { name: "subject", title: "Where", cell: (line) => [h("b", null, subjectOf(line)), victimsToggle(line)] },
  { name: "cause", title: "Cause", cell: (incident) => badge(causeOf(incident)) },
  {
    name: "evidence",
    title: "Evidence",
    cell: ({ explanation }) => h("span.clamped", null, prose(explanation.evidence[0] ?? "")),
  },
  {
    name: "length number",
    title: "Length",
    cell: (incident) => [incident.to === null && ongoing(), lengthOf(incident)],
  },
  {
    name: "harmed number",
    title: "Harmed",
    cell: ({ server, harmed }) => (server || harmed ? count(harmed) : DASH),
  },
  { name: "lowest number", title: "Lowest weight", cell: (incident) => count(lowestWeight(incident)) },
  {
    name: "actions",
    title: "Charts",
    head: h("span.unseen", null, "Charts"),
    cell: (incident) =>
      h(
        "a.button.square.plain",
        { href: chartsLink(incident), title: "Charts at this time", "aria-label": "Charts at this time" },
        icon("chart"),
      ),
  },
];

/**
 * Each root with its victims folded under it.
 * @param {Incident[]} incidents
 * @param {number} [most] Roots.
 */
export function incidentTable(incidents, most) {
  const open = Number(route().query.get("victims"));
  /** @type {Line[]} */
  const lines = outagesOf(incidents)
    .slice(0, most)
    .flatMap(({ root, victims }) => [
      { ...root, victims, harmed: harmOf({ root, victims }) },
      ...(root.id === open ? victims.map((victim) => ({ ...victim, isFolded: true })) : []),
    ]);
  const columns = COLUMNS.filter(({ name }) => !name.startsWith("lowest") || incidents.some(hasWeights));
  return table("incidents", columns, lines, ({ id, isFolded }) => ({
    key: id,
    class: isFolded && "folded",
    onclick: followRowLink,
  }));
}
