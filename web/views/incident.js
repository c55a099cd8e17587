import { CALLS, CHARTS, serverCharts } from "../charts/server-charts.js";
import { capacityInWords, explained } from "../components/explanation.js";
import { icon } from "../components/icons.js";
import {
  chartsLink,
  hasWeights,
  incidentTable,
  lengthOf,
  lowestWeight,
  ongoing,
} from "../components/incident-table.js";
import { card, empty, facts, figure, notice, pending, weightBar } from "../components/parts.js";
import { pathTo } from "../components/path.js";
import { badge, look, toned } from "../components/states.js";
import { harmOf, outagesOf } from "../data/outages.js";
import { incidentOf, incidentsOf, overviewOf, seriesOf } from "../data/queries.js";
import { around, fixedRange, showing } from "../data/range.js";
import { causeOf, titleOf } from "../data/servers.js";
import { isReport, now, status } from "../data/store.js";
import { dateAndTime, moment, timeOfDay, zoneName } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { capitalised, count, counted, DASH } from "../lib/format.js";
import { go, link } from "../lib/route.js";
import { differencesTable } from "./comparison.js";
import { rankings } from "./rankings.js";

/** @import { Incident } from "../data/types.js" */
/** @import { Child } from "../lib/dom.js" */

const MOST_RELATED = 200;

/** @param {string} id */
export function incidentView(id) {
  const answer = /^\d+$/.test(id) ? incidentOf(Number(id)) : { value: null, error: null };
  const incident = answer.value;
  if (incident === undefined) return h("div.card", null, pending(answer));
  if (incident === null) {
    const all = h("a", { href: link("incidents") }, "Show all incidents");
    // An incident's id is its start in microseconds.
    const why =
      status().replay && (status().time === null || Number(id) / 1e6 > now())
        ? empty("This time has not come yet", "The replay has not come so far. ", all)
        : empty("There is no such incident", "It may be older than history reaches. ", all);
    return h("div.card", null, why);
  }
  const { impact, from, to } = incident;
  const related = incidentsOf("related", {
    from: Math.floor(from) - 60,
    to: to ?? undefined,
    limit: MOST_RELATED,
  });
  const outage = outagesOf(related.value?.incidents ?? []).find(({ root, victims }) =>
    [root, ...victims].some((each) => each.id === incident.id),
  );
  const path = outage && pathTo(outage);
  const news = impact && differencesTable(impact.new);
  return [
    head(incident),
    outage && outage.root.id !== incident.id && rootNotice(outage.root),
    figures(incident, outage?.root.id === incident.id ? harmOf(outage) : incident.harmed),
    path && card("From the victims to the root", null, h("div.card-body", null, path)),
    h("div.pair", null, findings(incident), timeline(incident)),
    incident.server && charts(incident, incident.server),
    news && card("New in this incident", "Against the minutes before", news),
    impact && rankings(impact, { isService: incident.subject === "service", when: "During the incident" }),
    outage?.root.id === incident.id &&
      outage.victims.length > 0 &&
      card("Victims", null, incidentTable(outage.victims)),
  ];
}

/** @param {Incident} root */
function rootNotice(root) {
  return notice(
    "socket_shortage",
    "The root cause: ",
    h("a", { href: link("incidents", root.id) }, titleOf(root)),
    ".",
  );
}

/**
 * The lowest weight of any of its servers while a pool was in trouble.
 * @param {Incident} incident
 */
function poolWeights({ pool, from, to }) {
  const members = status().pools.find(({ name }) => name === pool)?.servers ?? [];
  const range = fixedRange({
    from: Math.floor(from),
    to: to === null ? Math.ceil(now() / 10) * 10 : Math.ceil(to),
  });
  const timelines = overviewOf(range, "pool").value?.servers.filter(({ server }) => members.includes(server));
  const lowest = (timelines ?? []).map(({ series }) =>
    Math.min(...series.weight.map((weight) => weight ?? 100)),
  );
  const lowered = lowest.filter((weight) => weight < 100).length;
  if (lowest.length === 0) return null;
  const context =
    lowered > 0 ? `${count(lowered)} of ${counted(lowest.length, "server")} lowered` : "None was lowered";
  return figure("Lowest weight", count(Math.min(...lowest)), context);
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
    h(
      "div.buttons",
      null,
      incident.packet_bytes !== undefined &&
        h("a.button", { href: `api/v1/incidents/${incident.id}/packets` }, "Download the packets"),
      h("a.button.primary", { href: chartsLink(incident) }, icon("chart"), "Open the charts at this time"),
    ),
  );
}

/**
 * @param {Incident} incident
 * @param {number} withVictims the most harm that it did at any server, which the lists show
 */
function figures(incident, withVictims) {
  const { from, to, interrupted, harmed, server, subject, impact, alerts, weights } = incident;
  const ending = to === null ? "So far" : `${interrupted ? "Watched until" : "Until"} ${moment(to, from)}`;
  const sent = alerts.filter(({ outcome }) => outcome === "sent").length;
  const failed = alerts.filter(({ outcome }) => outcome === "failed").length;
  return h(
    "dl.card.figures",
    null,
    figure("Started", timeOfDay(from), `${dateAndTime(from).split(",")[0]}, ${zoneName(from)}`),
    figure("Length", lengthOf(incident), ending),
    figure(
      "Harmed",
      server || harmed ? count(Math.max(harmed, withVictims)) : DASH,
      withVictims > harmed
        ? `At its callers; ${count(harmed)} here`
        : `Failed or slow ${subject === "service" ? "calls" : "requests"}`,
    ),
    impact &&
      subject === "server" &&
      figure("Clients harmed", count(impact.harmed_clients), "Distinct addresses"),
    subject === "pool" && poolWeights(incident),
    hasWeights(incident) &&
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
function findings(incident) {
  const { explanation, capacity } = incident;
  const cause = causeOf(incident);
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
function timeline(incident) {
  const { from, to, interrupted, alerts } = incident;
  const weights = hasWeights(incident) ? incident.weights : [];
  /** @type {{time: number, what: Child}[]} */
  const events = [
    { time: from, what: [badge(causeOf(incident)), "began"] },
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
  const plans =
    incident.subject === "service"
      ? [CHARTS.response, CALLS, { ...CHARTS.inFlight, title: "Calls in flight" }, CHARTS.retransmissions]
      : [CHARTS.response, CHARTS.connections, CHARTS.inFlight, symptom];
  return held && h("div.charts", null, serverCharts(plans, held, range, { onzoom, onreset() {} }));
}
