// Routes, operations, hosts and clients, over a range or an incident.

import { card, choice, empty, table } from "../components/parts.js";
import { summed } from "../data/slices.js";
import { h } from "../lib/dom.js";
import { count, counted, duration } from "../lib/format.js";
import { linkHere, route } from "../lib/route.js";

/** @import { Named, Ranked, Ranking, Tables, Usage } from "../data/types.js" */
/** @import { Child } from "../lib/dom.js" */

const FIRST_ROWS = 10;

/** @type {Record<string, {text: string, of: (usage: Usage) => number}>} */
const MEASURES = {
  time: { text: "Total time", of: ({ total }) => total },
  calls: { text: "Calls", of: ({ calls }) => calls },
  mean: { text: "Slowest", of: ({ total, calls }) => total / Math.max(calls, 1) },
  errors: { text: "Errors", of: ({ errors }) => errors },
  harm: { text: "Harm", of: ({ harmed }) => harmed },
};

/**
 * @param {Tables} tables
 * @param {object} about
 * @param {boolean} about.isService
 * @param {Child} about.when
 */
export function rankings(tables, { isService, when }) {
  // Under TLS only hosts are known.
  const onlyHosts = tables.routes.rows.length === 0 && tables.hosts.rows.length > 0;
  const kinds = onlyHosts ? { hosts: "Hosts", routes: "Routes" } : { routes: "Routes", hosts: "Hosts" };
  const kind = choice("rank", "What is ranked", kinds);
  const texts = Object.entries(MEASURES).map(([name, { text }]) => [name, text]);
  const by = choice("by", "Ranked by", Object.fromEntries(texts));
  /** @type {(noun: string, ranking: Ranking, why: string) => Child} */
  const list = (noun, ranking, why) =>
    card(
      `${noun}s`,
      when,
      ranking.rows.length > 0
        ? rankedTable(noun, ranking, MEASURES[by.value].of)
        : empty(
            `No ${noun.toLowerCase()}s`,
            ranking.rest.calls > 0 ? why : "No call was recorded in this time.",
          ),
    );
  const asked = isService
    ? list("Operation", tables.routes, "Its calls are encrypted, or in a protocol that enma does not read.")
    : kind.value === "hosts"
      ? list("Host", tables.hosts, "No request named one.")
      : list("Route", tables.routes, "TLS hides the path of a request.");
  return [
    h("div.toolbar", null, !isService && kind.control, by.control),
    h(
      "div.pair",
      null,
      asked,
      list("Client", tables.clients, "The configuration leaves out the addresses of clients."),
    ),
  ];
}

/**
 * @param {Named} named
 * @param {boolean} withHost
 */
export function rankedName({ name, host }, withHost) {
  return [name, withHost && host && h("small", null, host)];
}

/**
 * @param {string} noun
 * @param {Ranking} ranking
 * @param {(usage: Usage) => number} measure
 */
function rankedTable(noun, { rows, rest }, measure) {
  const sorted = rows.toSorted((a, b) => measure(b) - measure(a) || b.total - a.total);
  const isOpen = route().query.get("all") === noun;
  const shown = isOpen ? sorted : sorted.slice(0, FIRST_ROWS);
  const others = summed([rest, ...sorted.slice(shown.length)]);
  const most = measure(sorted[0]) || 1;
  const severalHosts = new Set(rows.map(({ host }) => host)).size > 1;
  const name = (/** @type {Ranked} */ row) =>
    row.name === ""
      ? h("span.faint", null, "All others")
      : h("div.ranked", { "--share": (measure(row) / most).toFixed(3) }, rankedName(row, severalHosts));
  const faults = (/** @type {number} */ number) =>
    h("span", { class: number > 0 ? "failure" : "faint" }, count(number));
  /** @type {import("../components/parts.js").Column<Ranked>[]} */
  const columns = [
    { name: "route", title: noun, cell: name },
    { name: "calls number", title: "Calls", cell: ({ calls }) => count(calls) },
    { name: "errors number", title: "Errors", cell: ({ errors }) => faults(errors) },
    { name: "errors number", title: "Harmed", cell: ({ harmed }) => faults(harmed) },
    { name: "total number", title: "Total", cell: ({ total }) => duration(total) },
    { name: "time number", title: "Mean", cell: (row) => duration(MEASURES.mean.of(row)) },
    { name: "time longest number", title: "Max", cell: ({ max }) => duration(max) },
  ];
  const all = others.calls > 0 ? [...shown, { ...others, name: "" }] : shown;
  return [
    table("ranking", columns, all, ({ host, name }) => ({ key: `${host} ${name}` })),
    rows.length > FIRST_ROWS &&
      h(
        "a.card-foot",
        { href: linkHere({ all: isOpen ? null : noun }) },
        isOpen ? "Show fewer" : `Show ${counted(rows.length, noun.toLowerCase())}`,
      ),
  ];
}
