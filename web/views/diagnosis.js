// Beside a server's charts: the evidence and advice, the state diagram, and its incidents.

import { capacityInWords, explained } from "../components/explanation.js";
import { chartsLink, lengthOf } from "../components/incident-table.js";
import { card, facts } from "../components/parts.js";
import { stateDiagram } from "../components/state-diagram.js";
import { badge, isTrouble, look, toned } from "../components/states.js";
import { incidentOf, incidentsOf } from "../data/queries.js";
import { causeOf, conditionOf } from "../data/servers.js";
import { isReport, now } from "../data/store.js";
import { moment } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { capitalised, elapsed } from "../lib/format.js";
import { link, linkHere, route } from "../lib/route.js";

/** @import { Explanation, Incident, Server } from "../data/types.js" */
/** @import { Child } from "../lib/dom.js" */

const LISTED_INCIDENTS = 6;

/**
 * It explains the incident that the address names, or else the present. A report has no present to
 * speak of, so there it explains the worst incident.
 * @param {string} address
 * @param {Server | undefined} server
 */
export function diagnosis(address, server) {
  const incidents = incidentsOf("of server", { server: address, limit: 100 }).value?.incidents ?? [];
  const named = Number(route().query.get("incident"));
  const worst = isReport() ? incidents.toSorted((a, b) => b.harmed - a.harmed)[0] : undefined;
  const incident = named > 0 ? incidentOf(named).value : worst;
  return [
    incident ? ofIncident(incident) : server && ofPresent(server),
    incidents.length > 0 &&
      card(
        "Incidents",
        h("a", { href: link("incidents", "", { server: address }) }, "All"),
        h(
          "ul.incident-list",
          null,
          incidents.slice(0, LISTED_INCIDENTS).map((each) => listed(each, each.id === incident?.id)),
        ),
      ),
  ];
}

/** @param {Incident} incident */
function ofIncident(incident) {
  const back = h("a", { href: linkHere({ incident: null, from: null, to: null }) }, "Back to now");
  return [
    verdictCard(`Incident at ${moment(incident.from, now())}`, causeOf(incident), incident.explanation, [
      incident.capacity && facts([["Saturated at", capacityInWords(incident.capacity)]]),
      h(
        "p.links",
        null,
        h("a", { href: link("incidents", incident.id) }, "The whole incident"),
        !isReport() && back,
      ),
    ]),
    diagramCard(
      ["error_burst", "slow", "packet_loss"].includes(incident.cause) ? "running" : incident.cause,
      incident.explanation,
      "During the incident",
    ),
  ];
}

/** @param {Server} server */
function ofPresent(server) {
  const { state, explanation, error_burst, capacity, last_seen } = server;
  const condition = conditionOf({ ...server, error_burst: false });
  const quiet = now() - last_seen;
  const notes = facts([
    ["Last saturated at", capacity && capacityInWords(capacity)],
    ["Last packet", quiet > 10 && `${elapsed(quiet)} ${isReport() ? "before the end" : "ago"}`],
  ]);
  const burst = error_burst && verdictCard("Errors", "error_burst", error_burst, null);
  const main = verdictCard("Diagnosis", condition, explanation, notes);
  return [
    (state !== "running" || server.degradation || !burst) && main,
    burst,
    diagramCard(state, explanation, isReport() ? "At the end" : "Now"),
  ];
}

/**
 * @param {string} title
 * @param {string} state
 * @param {Explanation} explanation
 * @param {Child} more
 */
function verdictCard(title, state, explanation, more) {
  return card(
    title,
    isTrouble(state) && `${capitalised(explanation.confidence)} confidence`,
    h(
      "div.card-body",
      toned(state),
      h("p.finding", null, badge(state), look(state).meaning),
      explained(explanation),
      more,
    ),
  );
}

/**
 * @param {string} state
 * @param {Explanation} explanation
 * @param {string} when
 */
function diagramCard(state, { alternative }, when) {
  return card("State model", when, h("div.card-body", null, stateDiagram(state, alternative)));
}

/**
 * @param {Incident} incident
 * @param {boolean} current
 */
function listed(incident, current) {
  const when = `${moment(incident.from, now())} · ${lengthOf(incident)}`;
  return h(
    "li",
    { key: incident.id },
    h(
      "a",
      { href: chartsLink(incident), "aria-current": current && "true" },
      badge(causeOf(incident)),
      h("span.soft", null, when),
    ),
  );
}
