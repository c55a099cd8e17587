// A server's busiest and slowest routes and hosts.

import { card, choice, empty, table } from "../components/parts.js";
import { isReport } from "../data/store.js";
import { h } from "../lib/dom.js";
import { count, duration } from "../lib/format.js";

/** @import { Ranked, Server } from "../data/types.js" */

/** @param {Server} server */
export function rankings(server) {
  // Under TLS only hosts are known.
  const onlyHosts = server.tls_version !== null && server.rankings.busiest_routes.length === 0;
  const kind = choice(
    "rank",
    "Ranked by",
    onlyHosts ? { hosts: "Hosts", routes: "Routes" } : { routes: "Routes", hosts: "Hosts" },
  );
  const when = `In the ${isReport() ? "capture's " : ""}last minute or two`;
  const ranking = (/** @type {string} */ order, /** @type {"responses" | "mean"} */ measure) => {
    const entries = server.rankings[`${order.toLowerCase()}_${kind.value}`];
    const why =
      kind.value === "routes" && server.tls_version
        ? "TLS hides the path of a request."
        : `${when} no response named one.`;
    return card(
      `${order} ${kind.value}`,
      when,
      entries.length > 0 ? rankedTable(entries, measure) : empty(`No ${kind.value}`, why),
    );
  };
  return [
    h("div.toolbar", null, kind.control),
    h("div.pair", null, ranking("Busiest", "responses"), ranking("Slowest", "mean")),
  ];
}

/**
 * @param {Ranked[]} entries
 * @param {"responses" | "mean"} measure What the bars show.
 */
function rankedTable(entries, measure) {
  const most = Math.max(...entries.map((entry) => entry[measure])) || 1;
  const severalHosts = new Set(entries.map(({ host }) => host)).size > 1;
  const name = (/** @type {Ranked} */ { host, path, [measure]: value }) =>
    h(
      "div.ranked",
      { title: host + (path ?? ""), "--share": (value / most).toFixed(3) },
      path === null ? host || "(no host)" : [path, severalHosts && h("small", null, host)],
    );
  /** @type {import("../components/parts.js").Column<Ranked>[]} */
  const columns = [
    { name: "route", title: entries[0].path === null ? "Host" : "Route", cell: name },
    { name: "responses number", title: "Responses", cell: ({ responses }) => count(responses) },
    {
      name: "errors number",
      title: "5xx",
      cell: ({ errors }) => h("span", { class: errors > 0 ? "failure" : "faint" }, count(errors)),
    },
    { name: "time number", title: "Mean", cell: ({ mean }) => duration(mean) },
    { name: "time longest number", title: "Max", cell: ({ max }) => duration(max) },
  ];
  return table("ranking", columns, entries, ({ host, path }) => ({ key: `${host} ${path}` }));
}
