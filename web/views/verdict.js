// The top of the overview: is anything wrong, where, why, and what to do.

import { chartsLink, lengthOf } from "../components/incident-table.js";
import { badge, isTrouble, look, shape, toned } from "../components/states.js";
import { incidentsOf } from "../data/queries.js";
import { conditionOf, nameOf, subjectOf, titleOf, worstFirst } from "../data/servers.js";
import { isOutOfDate, isReport, now, status, store } from "../data/store.js";
import { dateAndTime, moment, zoneName } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { count, counted, DASH, elapsed, sentence, unbroken } from "../lib/format.js";
import { link } from "../lib/route.js";

/** @import { Incident, Row } from "../data/types.js" */
/** @typedef {{state: string, text: string}} Headline */

const MOST_EXPLAINED = 3;
const QUIET_SECONDS = 30;
/** A report's headline counts its incidents, so it takes all of them. */
const ALL = Number.MAX_SAFE_INTEGER;

/**
 * One sentence of status, with the state that colours it.
 * @returns {Headline}
 */
export function headline() {
  const rows = [...store.rows.values()];
  const troubled = worstFirst(rows.filter((row) => isTrouble(conditionOf(row))));
  const { fault } = status().capture;
  if (isReport()) return reportHeadline(rows);
  if (fault) return { state: "blind_sensor", text: "The capture cannot support a verdict." };
  if (troubled.length === 0) return calmHeadline(rows);
  const state = conditionOf(troubled[0]);
  const worst = `${nameOf(troubled[0])} ${look(state).phrase}`;
  const others = troubled.length - 1;
  const rest =
    others === 0 ? "" : `, and ${counted(others, "more server")} ${others === 1 ? "is" : "are"} in trouble`;
  return { state, text: `${worst}${rest}.` };
}

/**
 * @param {Row[]} rows
 * @returns {Headline}
 */
function calmHeadline(rows) {
  const unknown = rows.filter((row) => row.state === "unknown").length;
  if (rows.length === 0) return { state: "unknown", text: "No web server has been seen yet." };
  if (rows.length === 1)
    return { state: rows[0].state, text: `${nameOf(rows[0])} ${look(rows[0].state).phrase}.` };
  if (unknown === 0)
    return {
      state: "running",
      text: `${rows.length === 2 ? "Both" : `All ${count(rows.length)}`} servers are running.`,
    };
  return { state: "unknown", text: `${count(unknown)} of ${count(rows.length)} servers cannot be judged.` };
}

/**
 * @param {Row[]} rows
 * @returns {Headline}
 */
function reportHeadline(rows) {
  const [worst, ...others] = pressingIncidents();
  if (worst) {
    const rest = others.length > 0 ? `, the worst of ${count(others.length + 1)} incidents` : "";
    const what = `${titleOf(worst)} for ${lengthOf(worst)}`;
    return { state: worst.cause, text: `${what}${rest}.` };
  }
  if (rows.length === 0) return { state: "unknown", text: "No web server is in this capture." };
  if (rows.some((row) => row.state === "unknown")) return calmHeadline(rows);
  return { state: "running", text: "No server was in trouble in this capture." };
}

/** The incidents that last, or in a report all of them, worst first. */
export function pressingIncidents() {
  const { value } = incidentsOf("pressing", isReport() ? { limit: ALL } : { open: true, limit: 100 });
  const bySeverity = (/** @type {Incident} */ a, /** @type {Incident} */ b) =>
    look(b.cause).severity - look(a.cause).severity;
  return (value?.incidents ?? []).toSorted((a, b) => (isReport() && b.harmed - a.harmed) || bySeverity(a, b));
}

/** @param {Incident | undefined} latest */
export function verdict(latest) {
  const { state, text } = headline();
  const pressing = pressingIncidents();
  const more = pressing.length - MOST_EXPLAINED;
  return h(
    "section.card.verdict",
    { class: isTrouble(state) && "alarming", ...toned(state) },
    h(
      "header.verdict-head",
      null,
      h("span.emblem", null, shape(state)),
      h(
        "div",
        null,
        h("h1", null, isOutOfDate() && "Last known: ", text),
        h("p.soft", null, context(state, latest)),
      ),
    ),
    pressing.slice(0, MOST_EXPLAINED).map(brief),
    more > 0 &&
      h(
        "a.card-foot",
        { href: link("incidents", "", { show: isReport() ? null : "open" }) },
        counted(more, "more incident"),
      ),
  );
}

/**
 * @param {string} state
 * @param {Incident | undefined} latest
 */
function context(state, latest) {
  const { capture, started, source } = status();
  const quiet = now() - (capture.last_packet ?? started ?? now());
  if (isReport()) {
    return started === null
      ? source
      : `${source}: ${elapsed(now() - started)} from ${dateAndTime(started)} ${zoneName(started)}.`;
  }
  if (capture.fault) return `${sentence(capture.fault)} Weights are neutral meanwhile.`;
  if (quiet > QUIET_SECONDS)
    return `No packet has come from ${source} for ${elapsed(quiet)}, and no traffic is no evidence.`;
  if (isTrouble(state)) return othersInWords();
  if (latest?.to) {
    const last = h("a", { href: link("incidents", latest.id) }, titleOf(latest));
    return ["The last incident ended ", elapsed(now() - latest.to), " ago: ", last, "."];
  }
  return started === null ? `Waiting for ${source}.` : `Watching ${source} since ${moment(started, now())}.`;
}

function othersInWords() {
  const well = [...store.rows.values()].filter((row) => conditionOf(row) === "running").length;
  if (store.rows.size === 1) return "It is the only server seen.";
  return well === 0
    ? "No server is running as usual."
    : `${count(well)} of ${count(store.rows.size)} servers ${well === 1 ? "is" : "are"} running as usual.`;
}

/** @param {Incident} incident */
function brief(incident) {
  const { evidence, advice } = incident.explanation;
  const row = incident.server && !isReport() ? store.rows.get(incident.server) : undefined;
  const figures = [
    lengthOf(incident),
    incident.harmed > 0 && `${count(incident.harmed)} harmed`,
    row && `weight ${row.weight}`,
  ];
  const charts = row
    ? link("servers", row.server, { range: null, from: null, to: null })
    : chartsLink(incident);
  return h(
    "article.brief",
    { key: incident.id },
    h(
      "div.brief-where",
      null,
      h("h2", null, "Where"),
      h("p.brief-subject", null, h("b", null, subjectOf(incident)), badge(incident.cause)),
      h("p.soft", null, figures.filter(Boolean).join(" · ")),
    ),
    h(
      "div",
      null,
      h("h2", null, "Why"),
      h("p", null, unbroken(evidence.slice(0, 2).join(" ")) || look(incident.cause).meaning),
    ),
    h("div", null, h("h2", null, "What to do"), h("p", null, advice[0] ?? DASH)),
    h(
      "div.buttons",
      null,
      incident.server && h("a.button", { href: charts }, "Charts"),
      h("a.button", { href: link("incidents", incident.id) }, "Incident"),
    ),
  );
}
