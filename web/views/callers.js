// The hosts that call a service, and the errors that it has answered with.

import { card, empty, facts, table } from "../components/parts.js";
import { allRows, isReport } from "../data/store.js";
import { h } from "../lib/dom.js";
import { amount, capitalised, count, duration, rate } from "../lib/format.js";
import { link } from "../lib/route.js";

/** @import { Caller, Server } from "../data/types.js" */

/** @param {Server} server */
export function callersAndErrors({ server, callers, errors_by_kind }) {
  const hostOf = (/** @type {string} */ address) => address.replace(/^\[?(.*?)\]?:\d+$/, "$1");
  const onHost = Map.groupBy(
    allRows().filter((row) => row.server !== server),
    (row) => hostOf(row.server),
  );
  const name = (/** @type {Caller} */ { host }) => {
    const [row, ...others] = onHost.get(host) ?? [];
    const isKnown = row && others.length === 0;
    return isKnown ? h("a", { href: link("servers", row.server) }, row.name ?? host) : host;
  };
  /** @type {import("../components/parts.js").Column<Caller>[]} */
  const columns = [
    { name: "route", title: "Host", cell: name },
    { name: "total number", title: "Calls", cell: (caller) => rate(caller.rate) },
    { name: "total number", title: "Failures", cell: (caller) => rate(caller.failure_rate) },
    { name: "time number", title: "Mean", cell: ({ mean }) => duration(mean || null) },
    { name: "time number", title: "In flight", cell: ({ in_flight }) => amount(in_flight) },
  ];
  const errors = Object.entries(errors_by_kind).sort(([, a], [, b]) => b - a);
  return h(
    "div.pair",
    null,
    card(
      "Callers",
      isReport() ? "In the capture's last 10 s" : "In the last 10 s",
      callers.length > 0
        ? table("ranking", columns, callers, ({ host }) => ({ key: host }))
        : empty("No callers"),
    ),
    card(
      "Errors by kind",
      isReport() ? "In the whole capture" : "Since it was first seen",
      errors.length > 0
        ? h(
            "div.card-body",
            null,
            facts(errors.map(([kind, number]) => [capitalised(kind.replaceAll("_", " ")), count(number)])),
          )
        : empty("No errors"),
    ),
  );
}
