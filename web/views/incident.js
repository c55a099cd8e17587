import { CHARTS, serverCharts } from "../charts/server-charts.js";
import { capacityInWords, explained } from "../components/explanation.js";
import { icon } from "../components/icons.js";
import { chartsLink, lengthOf, lowestWeight, ongoing } from "../components/incident-table.js";
import { card, empty, facts, figure, pending, weightBar } from "../components/parts.js";
import { badge, look, toned } from "../components/states.js";
import { incidentOf, seriesOf } from "../data/queries.js";
import { around, fixedRange, showing } from "../data/range.js";
import { titleOf } from "../data/servers.js";
import { isReport, status } from "../data/store.js";
import { dateAndTime, moment, timeOfDay, zoneName } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { capitalised, count, DASH } from "../lib/format.js";
import { go, link } from "../lib/route.js";

/** @import { Incident } from "../data/types.js" */
/** @import { Child } from "../lib/dom.js" */

/** @param {string} id */
export function incidentView(id) {
  const answer = /^\d+$/.test(id) ? incidentOf(Number(id)) : { value: null, error: null };
  const incident = answer.value;
  if (incident === undefined) return h("div.card", null, pending(answer));
  if (incident === null) {
    const all = h("a", { href: link("incidents") }, "Show all incidents");
    return h(
      "div.card",
      null,
      empty("There is no such incident", "It may be older than history reaches. ", all),
    );
  }
  return [
    head(incident),
    figures(incident),
    h("div.pair", null, findings(incident), timeline(incident)),
    incident.server && charts(incident, incident.server),
  ];
}

/** @param {Incident} incident */
function head(incident) {
  const { label, pool, to } = incident;
  return h(
    "header.page-head.with-actions",
    null,
    h(
      "div",
      null,
      h("div.title", null, h("h1", null, titleOf(incident)), to === null && ongoing()),
      h(
        "p.soft",
        null,
        h("a", { href: link("incidents") }, "Incidents"),
        [label, incident.server && pool].map((text) => text && ` · ${text}`),
      ),
    ),
    h("a.button.primary", { href: chartsLink(incident) }, icon("chart"), "Open the charts at this time"),
  );
}

/** @param {Incident} incident */
function figures(incident) {
  const { from, to, interrupted, harmed, server, alerts, weights } = incident;
  const ending = to === null ? "So far" : `${interrupted ? "Watched until" : "Until"} ${moment(to, from)}`;
  const sent = alerts.filter(({ outcome }) => outcome === "sent").length;
  const failed = alerts.filter(({ outcome }) => outcome === "failed").length;
  return h(
    "dl.card.figures",
    null,
    figure("Started", timeOfDay(from), `${dateAndTime(from).split(",")[0]}, ${zoneName(from)}`),
    figure("Length", lengthOf(incident), ending),
    figure("Harmed", server || harmed ? count(harmed) : DASH, "Failed or slow requests"),
    figure(
      "Lowest weight",
      count(lowestWeight(incident)),
      weights.length === 0 ? "It did not change" : isReport() ? "As enma would have set it" : "Of 100",
    ),
    !isReport() &&
      figure(
        "Alerts sent",
        count(sent),
        failed > 0
          ? h("span.failure", null, `${count(failed)} failed`)
          : status().receivers.length === 0 && sent === 0 && "No receiver is set up",
      ),
  );
}

/** @param {Incident} incident */
function findings({ cause, explanation, capacity }) {
  return card(
    "Diagnosis",
    `${capitalised(explanation.confidence)} confidence`,
    h(
      "div.card-body",
      toned(cause),
      h("p.finding", null, badge(cause), look(cause).meaning),
      explained(explanation),
      capacity && facts([["Saturated at", capacityInWords(capacity)]]),
    ),
  );
}

/**
 * The weight changes and alerts, in order between the start and the end.
 * @param {Incident} incident
 */
function timeline({ from, to, cause, interrupted, weights, alerts }) {
  /** @type {{time: number, what: Child}[]} */
  const events = [
    { time: from, what: [badge(cause), "began"] },
    ...(to === null
      ? []
      : [
          {
            time: to,
            what: interrupted ? badge("unknown", "The agent stopped watching") : badge("running", "Over"),
          },
        ]),
    ...weights.map(({ time, weight, reason }, place) => ({
      time,
      what: [
        "Weight",
        weightBar(weight),
        reason !== weights[place - 1]?.reason && h("span.soft", null, reason),
      ],
    })),
    ...alerts.map(({ time, receiver, kind, outcome }) => ({
      time,
      what: [
        "Alert",
        h("b", null, receiver),
        h("span", { class: outcome === "failed" ? "failure" : "soft" }, `${kind}, ${outcome}`),
      ],
    })),
  ];
  const entry = (/** @type {typeof events[0]} */ { time, what }) =>
    h("li", null, h("span.event-time", null, moment(time, from)), h("div.event", null, what));
  const entries = events.sort((a, b) => a.time - b.time).map(entry);
  return card("What followed", null, h("ol.events", { tabindex: 0, "aria-label": "What followed" }, entries));
}

/**
 * @param {Incident} incident
 * @param {string} server
 */
function charts(incident, server) {
  const range = fixedRange(around(incident));
  const held = seriesOf(server, range).value;
  const onzoom = (/** @type {number} */ from, /** @type {number} */ to) =>
    go(link("servers", server, { ...showing({ from, to }), incident: incident.id }));
  const symptom = incident.cause === "error_burst" ? CHARTS.status : CHARTS.failures;
  const plans = [CHARTS.response, CHARTS.connections, CHARTS.inFlight, symptom];
  return held && h("div.charts", null, serverCharts(plans, held, range, { onzoom, onreset() {} }));
}
