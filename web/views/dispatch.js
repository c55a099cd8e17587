import { ordersCard } from "../components/orders.js";
import { canOverride, overrideButtons } from "../components/override.js";
import { bar, card, empty, pageHead, searchBox, searched, table, weightBar } from "../components/parts.js";
import { peerTable } from "../components/peers.js";
import { overrideTag, poolCards, serverLink, stateBadges } from "../components/pools.js";
import { recentSeries } from "../data/timelines.js";
import { byPool, searchTexts, severityOf, worstFirst } from "../data/servers.js";
import { isReport, now, status, store } from "../data/store.js";
import { mean } from "../data/summary.js";
import { moment } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { capitalised, DASH, percent } from "../lib/format.js";
import { noServers } from "./overview.js";

/** @import { Pool, Row } from "../data/types.js" */

/** @typedef {(row: Row) => number} Measure */

/** Where the Load Balance Metric stops being called even, and fairly even. */
const [EVEN, FAIRLY_EVEN] = [1.25, 1.6];

export function dispatchView() {
  const rows = [...store.rows.values()];
  const members = Map.groupBy(rows, (row) => row.pool);
  const { adapters } = status();
  const recent = recentSeries();
  /** @type {(name: string) => Measure} */
  const latest = (name) => (row) => mean(recent(row.server)[name]) ?? 0;
  const balancers =
    !isReport() && card("Balancers", null, adapters.length > 0 ? peerTable(adapters) : noBalancer());
  const failing = adapters.some((adapter) => adapter.error);
  const pools = poolCards(byPool(worstFirst(searched(rows, searchTexts))), {
    matters: (row) => severityOf(row) > 0 || row.weight < 100 || row.override !== null,
    aside: (pool) => balance(pool, members.get(pool.name) ?? [], latest("in_flight")),
    table: (shown, pool) =>
      table("weights", columns(members.get(pool.name) ?? [], latest("request_rate")), shown, (row) => ({
        key: row.server,
      })),
  });
  return [
    pageHead("Dispatch", lead()),
    failing && balancers,
    rows.length === 0
      ? h("div.card", null, noServers())
      : [h("div.toolbar", null, searchBox("Search servers")), pools],
    ordersCard(),
    !failing && balancers,
  ];
}

function lead() {
  if (isReport())
    return "The weights that enma would have set at the end of this capture. Each server's charts show how they moved.";
  return `Each server's weight, and the reason for it.${canOverride() ? "" : " Access is read-only, so none can be pinned or drained."}`;
}

function noBalancer() {
  return empty(
    "No balancer follows these weights",
    h("code", null, "enma balancer-config"),
    " prints the lines for HAProxy, nginx or Envoy.",
  );
}

/**
 * @param {Pool} pool
 * @param {Row[]} rows
 * @param {Measure} inFlight
 */
function balance({ load_balance: metric }, rows, inFlight) {
  const size = rows.length;
  if (size < 2) return null;
  const title = `The busiest server's requests in flight over the pool's mean: 1 is even, and ${size} is all on one server.`;
  if (metric === null) return h("span.balance", { title }, "Load Balance Metric", h("b", null, DASH));
  // With fewer requests than servers some must be idle, however well the balancer does.
  const light = total(rows, inFlight) < size;
  const word =
    metric < EVEN ? "even" : light ? "at a light load" : metric < FAIRLY_EVEN ? "fairly even" : "uneven";
  return h(
    "span.balance",
    { title },
    "Load Balance Metric",
    h("b", null, metric.toFixed(2)),
    bar((metric - 1) / (size - 1)),
    word,
  );
}

/**
 * @param {Row[]} rows
 * @param {Measure} measure
 */
function total(rows, measure) {
  return rows.reduce((sum, row) => sum + measure(row), 0);
}

/**
 * @param {Row[]} pool
 * @param {Measure} requests
 * @returns {import("../components/parts.js").Column<Row>[]}
 */
function columns(pool, requests) {
  const share = (/** @type {Measure} */ measure) => {
    const all = total(pool, measure);
    return (/** @type {Row} */ row) => percent(all > 0 ? measure(row) / all : null);
  };
  return [
    { name: "subject", title: "Server", cell: serverLink },
    { name: "state", title: "State", cell: stateBadges },
    { name: "weighting", title: "Weight", cell: (row) => weightBar(row.weight) },
    { name: "share number", title: "Share of weight", cell: share((row) => row.weight) },
    { name: "share number", title: "Share of requests", cell: share(requests) },
    { name: "reason", title: "Reason", cell: reason },
    ...(canOverride()
      ? [{ name: "actions", title: "Orders", head: h("span.unseen", null, "Orders"), cell: overrideButtons }]
      : []),
  ];
}

/** @param {Row} row */
function reason(row) {
  const { override, weight_reason } = row;
  if (!override) return h("span", { class: row.weight === 100 && "soft" }, capitalised(weight_reason));
  return [
    overrideTag(row),
    `until ${moment(override.until, now())}`,
    // A guard rail can hold a server above the weight that was ordered, and its reason then says why.
    h("p.soft", null, row.weight === override.weight ? override.note : capitalised(weight_reason)),
  ];
}
