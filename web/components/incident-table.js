import { around, showing } from "../data/range.js";
import { subjectOf } from "../data/servers.js";
import { isReport, now } from "../data/store.js";
import { moment } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { count, DASH, elapsed, unbroken } from "../lib/format.js";
import { link } from "../lib/route.js";
import { icon } from "./icons.js";
import { followRowLink, table } from "./parts.js";
import { badge } from "./states.js";

/** @import { Incident } from "../data/types.js" */

/** @param {Incident} incident */
export function lengthOf({ from, to }) {
  return elapsed((to ?? now()) - from);
}

/** @param {Incident} incident */
export function lowestWeight({ weights }) {
  return weights.length > 0 ? Math.min(...weights.map(({ weight }) => weight)) : null;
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

/** @type {import("./parts.js").Column<Incident>[]} */
const COLUMNS = [
  {
    name: "started",
    title: "Started",
    cell: ({ id, from }) => h("a.row-link", { href: link("incidents", id) }, moment(from, now())),
  },
  { name: "subject", title: "Where", cell: (incident) => h("b", null, subjectOf(incident)) },
  { name: "cause", title: "Cause", cell: ({ cause }) => badge(cause) },
  {
    name: "evidence",
    title: "Evidence",
    cell: ({ explanation }) => h("span.clamped", null, unbroken(explanation.evidence[0] ?? "")),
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

/** @param {Incident[]} incidents */
export function incidentTable(incidents) {
  return table("incidents", COLUMNS, incidents, ({ id }) => ({ key: id, onclick: followRowLink }));
}
