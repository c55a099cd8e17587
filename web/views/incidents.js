import { incidentTable } from "../components/incident-table.js";
import { choice, empty, pageHead, pending, searchBox, searched } from "../components/parts.js";
import { look } from "../components/states.js";
import { incidentsOf } from "../data/queries.js";
import { isReport, status } from "../data/store.js";
import { dateAndTime } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { link, linkHere, route } from "../lib/route.js";

/** @import { IncidentList } from "../data/types.js" */

const PAGE = 200;

export function incidentsView() {
  const { query } = route();
  const filter = choice("show", "Incidents shown", { all: "All", open: isReport() ? "Not over" : "Ongoing" });
  const server = query.get("server") ?? undefined;
  const before = Number(query.get("before")) || undefined;
  const answer = incidentsOf("list", {
    server,
    before,
    // A route is looked for in all of history, and anything else on this page.
    route: /^\/\S+$/.test(query.get("q") ?? "") ? (query.get("q") ?? undefined) : undefined,
    open: filter.value === "open" || undefined,
    limit: PAGE,
  });
  return [
    pageHead("Incidents", reach()),
    h(
      "div.toolbar",
      null,
      searchBox("Search incidents"),
      filter.control,
      server &&
        h("a.button", { href: linkHere({ server: null }), title: "Show every server's" }, `Only ${server} ×`),
      before && h("a.button", { href: linkHere({ before: null }) }, "Back to the newest"),
    ),
    h("section.card", null, answer.value ? listing(answer.value) : pending(answer)),
  ];
}

function reach() {
  const { history } = status();
  if (isReport()) return "The trouble in this capture, newest first.";
  if (history.persistent || status().mode === "replay") return "Each stretch of trouble, newest first.";
  return "Newest first. They are lost when the agent stops; --state-dir keeps them.";
}

/** @param {IncidentList} list */
function listing({ incidents, more }) {
  const found = searched(incidents, ({ label, pool, cause, explanation, impact }) => [
    label,
    pool,
    look(cause).word,
    ...explanation.evidence,
    ...explanation.routes,
    ...explanation.clients.map(({ client }) => client),
    ...[...(impact?.routes.rows.filter(({ harmed }) => harmed > 0) ?? []), ...(impact?.new.routes ?? [])].map(
      ({ name }) => name,
    ),
  ]);
  return [
    found.length > 0 ? incidentTable(found) : nothingFound(more),
    more &&
      h("a.card-foot", { href: linkHere({ before: incidents[incidents.length - 1].id }) }, "Older incidents"),
  ];
}

/** @param {boolean} more */
function nothingFound(more) {
  const narrowed = ["q", "show", "server", "before"].some((name) => route().query.has(name));
  if (narrowed) {
    return empty(
      more ? "No incident on this page matches" : "No incident matches",
      h("a", { href: link("incidents") }, "Show all incidents"),
    );
  }
  const since = status().history.from;
  if (isReport()) return empty("No incidents", "No server was in trouble in this capture.");
  return empty(
    "No incidents",
    since === null
      ? "Nothing has been watched yet."
      : `No server has been in trouble since ${dateAndTime(since)}.`,
  );
}
