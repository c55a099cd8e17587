// The top of the overview: is anything wrong, where, why, and what to do.

import { prose } from "../components/explanation.js";
import { chartsLink, lengthOf } from "../components/incident-table.js";
import { pathTo } from "../components/path.js";
import { badge, isTrouble, look, shape, toned } from "../components/states.js";
import { harmOf, pressingOutages, victimServers } from "../data/outages.js";
import { causeOf, conditionOf, isWeighed, nameOf, subjectOf, titleOf } from "../data/servers.js";
import { isOutOfDate, isReport, isRewinding, now, rowOf, status, store } from "../data/store.js";
import { dateAndTime, moment, zoneName } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { count, counted, DASH, elapsed, sentence } from "../lib/format.js";
import { link } from "../lib/route.js";

/** @import { Incident, Row } from "../data/types.js" */
/** @import { Outage } from "../data/outages.js" */
/** @typedef {{state: string, text: string}} Headline */

const MOST_EXPLAINED = 3;
const QUIET_SECONDS = 30;

/**
 * One sentence of status, with the state that colours it. It is made from the incidents that are
 * listed under it, so that the two never disagree.
 * @returns {Headline}
 */
export function headline() {
  const rows = [...store.rows.values()];
  const outages = pressingOutages();
  if (isRewinding()) return { state: "unknown", text: "Seeking…" };
  if (!outages) return { state: "unknown", text: "Loading…" };
  if (isReport()) return reportHeadline(rows, outages);
  if (status().capture.fault) return { state: "blind_sensor", text: "The capture cannot support a verdict." };
  const [worst, ...others] = outages.filter(({ root }) => root.server);
  if (!worst) return calmHeadline(rows);
  const state = causeOf(worst.root);
  const more = victimServers(others.map(({ root }) => root)).filter(
    ({ server }) => server !== worst.root.server,
  ).length;
  const held = victimServers(worst.victims).length;
  const clauses = [
    `${subjectOf(worst.root)} ${look(state).phrase}`,
    held > 0 && ` and holds up ${counted(held, "server")}`,
    more > 0 && `, and ${counted(more, "more server")} ${more === 1 ? "is" : "are"} in trouble`,
  ];
  return { state, text: `${clauses.filter(Boolean).join("")}.` };
}

/**
 * @param {Row[]} rows
 * @returns {Headline}
 */
function calmHeadline(rows) {
  const unknown = rows.filter((row) => row.state === "unknown").length;
  if (rows.length === 0) return { state: "unknown", text: "No web server has been seen yet." };
  const state = unknown > 0 ? "unknown" : "running";
  if (rows.length === 1) return { state, text: `${nameOf(rows[0])} ${look(state).phrase}.` };
  if (unknown === 0)
    return {
      state: "running",
      text: `${rows.length === 2 ? "Both" : `All ${count(rows.length)}`} servers are running.`,
    };
  return { state: "unknown", text: `${count(unknown)} of ${count(rows.length)} servers cannot be judged.` };
}

/**
 * @param {Row[]} rows
 * @param {Outage[]} outages
 * @returns {Headline}
 */
function reportHeadline(rows, outages) {
  const [worst, ...others] = outages.map(({ root }) => root);
  if (worst) {
    const rest = others.length > 0 ? `, the worst of ${count(others.length + 1)} incidents` : "";
    const what = `${titleOf(worst)} for ${lengthOf(worst)}`;
    return { state: worst.cause, text: `${what}${rest}.` };
  }
  if (rows.length === 0) return { state: "unknown", text: "No web server is in this capture." };
  if (rows.some((row) => row.state === "unknown")) return calmHeadline(rows);
  const text = store.conclusion
    ? "No incident, but clients are losing time."
    : "No server was in trouble in this capture.";
  return { state: "running", text };
}

/** @param {Incident | undefined} latest */
export function verdict(latest) {
  const { state, text } = headline();
  const pressing = (!isRewinding() && pressingOutages()) || [];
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
    store.conclusion !== "" && h("p.conclusion", null, store.conclusion),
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
  if (isRewinding()) return `Reading ${source} up to the chosen time.`;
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
  if (store.rows.size === 1 && store.services.size === 0) return "It is the only server seen.";
  return well === 0
    ? "No server is running as usual."
    : `${count(well)} of ${count(store.rows.size)} servers ${well === 1 ? "is" : "are"} running as usual.`;
}

/** @param {Outage} outage */
function brief(outage) {
  const incident = outage.root;
  const path = pathTo(outage);
  const { evidence, advice } = incident.explanation;
  const row = isReport() ? undefined : rowOf(incident.server);
  const figures = [
    lengthOf(incident),
    harmOf(outage) > 0 && `${count(harmOf(outage))} harmed`,
    isWeighed(row) && `weight ${row?.weight}`,
  ];
  const charts = row
    ? link("servers", row.server, { range: null, from: null, to: null, first: "charts" })
    : chartsLink(incident);
  return h(
    "article.brief",
    { key: incident.id },
    h(
      "div.brief-where",
      null,
      h("h2", null, "Where"),
      h("p.brief-subject", null, h("b", null, subjectOf(incident)), badge(causeOf(incident))),
      h("p.soft", null, figures.filter(Boolean).join(" · ")),
    ),
    h(
      "div",
      null,
      h("h2", null, "Why"),
      h("p", null, prose(evidence.slice(0, 2).join(" ") || look(incident.cause).meaning)),
    ),
    h("div", null, h("h2", null, "What to do"), h("p", null, advice[0] ?? DASH)),
    h(
      "div.buttons",
      null,
      incident.server && h("a.button", { href: charts }, "Charts"),
      h("a.button", { href: link("incidents", incident.id) }, "Incident"),
    ),
    path && h("div.brief-path", null, path, h("a", { href: link("map") }, "Show on the map")),
  );
}
