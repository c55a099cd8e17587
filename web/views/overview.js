import { sparkline } from "../charts/sparkline.js";
import { timeline, timeScale } from "../charts/timeline.js";
import { incidentTable } from "../components/incident-table.js";
import {
  card,
  choice,
  empty,
  followRowLink,
  notice,
  searchBox,
  searched,
  table,
  weightBar,
} from "../components/parts.js";
import { peerNotices } from "../components/peers.js";
import { census, overrideTag, poolCards, serverLink, stateBadges } from "../components/pools.js";
import { rangePicker } from "../components/range-picker.js";
import { look } from "../components/states.js";
import { recentSeries, spansIn, timelinesOf } from "../data/timelines.js";
import { outagesOf } from "../data/outages.js";
import { incidentsOf, overviewOf } from "../data/queries.js";
import { shownRange } from "../data/range.js";
import { byPool, isStuck, isWeighed, searchTexts, severityOf, worstFirst } from "../data/servers.js";
import { allRows, isReport, isRewinding, status, store } from "../data/store.js";
import { mean } from "../data/summary.js";
import { h } from "../lib/dom.js";
import { count, counted, duration, rate, sentence } from "../lib/format.js";
import { link, linkHere, route } from "../lib/route.js";
import { verdict } from "./verdict.js";

/** @import { ServerTimeline, Row, Span } from "../data/types.js" */
/** @import { Range } from "../data/range.js" */

const LATEST_INCIDENTS = 5;
/** Enough for each of the latest to come with its victims. */
const FETCHED_INCIDENTS = 60;
const FIRST_SERVICES = 10;

export function overview() {
  const latest = incidentsOf("latest", { limit: FETCHED_INCIDENTS }).value?.incidents ?? [];
  return [
    verdict(outagesOf(latest)[0]?.root),
    peerNotices(),
    status().capture.warnings.map((warning) => notice("socket_shortage", sentence(warning))),
    store.rows.size + store.services.size === 0 ? h("div.card", null, noServers()) : servers(shownRange()),
    latest.length > 0 &&
      card(
        "Latest incidents",
        h("a", { href: link("incidents") }, "All incidents"),
        incidentTable(latest, LATEST_INCIDENTS),
      ),
  ];
}

/** Says what was seen instead of web traffic, and what to try. */
export function noServers() {
  const { capture, source, mode } = status();
  if (isRewinding()) return empty("Seeking…");
  const ports = Object.entries(capture.totals.other_ports)
    .sort(([, a], [, b]) => b - a)
    .slice(0, 5);
  if (capture.packets === 0) {
    const hints = {
      watch: `Check that the switch mirrors the servers' traffic to ${source}, and that no filter hides it.`,
      hub: "The Agent view shows whether the sensors are connected.",
      replay: `None has been read from ${source}.`,
      report: `${source} holds none.`,
    };
    return empty("No packets", hints[mode]);
  }
  return empty(
    `${counted(capture.packets, "packet")}, but no HTTP or TLS`,
    ports.length > 0
      ? `The busiest TCP ports are ${ports.map(([port]) => port).join(", ")}. If one is a web server's, name that server in the configuration.`
      : "A server appears as soon as it answers a request. The mirror must carry both directions.",
  );
}

/** @param {Range} range */
function servers(range) {
  const { value, error } = overviewOf(range);
  const timelines = new Map(timelinesOf(value).map((past) => [past.server, past]));
  const spans = spansIn(range);
  const spansOf = (/** @type {Row} */ row) => spans(row.server, timelines.get(row.server)?.states);
  // Among servers in one state, those that had trouble in the range come first.
  const rank = (/** @type {Row} */ row) => {
    const past = spansOf(row).map((span) => look(span.state).severity);
    return (
      severityOf(row) * 100 +
      past.reduce((worst, severity) => (severity > 1 ? Math.max(worst, severity) : worst), 0)
    );
  };
  const matters = (/** @type {Row} */ row) => rank(row) > 0 || row.override !== null;
  const filter = choice("show", "Servers shown", { all: "All", notable: "Needs a look" });
  const found = searched(allRows(), searchTexts).filter((row) => filter.value === "all" || matters(row));
  const columns = serverColumns(timelines, spansOf, range);
  const [pooled, services] = [store.rows, store.services].map((kind) =>
    worstFirst(
      found.filter(({ server }) => kind.has(server)),
      rank,
    ),
  );
  const rowsTable = (/** @type {Row[]} */ rows) =>
    table("servers", fitted(columns, rows), rows, (row) => ({ key: row.server, onclick: followRowLink }));
  return [
    h("div.toolbar", null, searchBox("Search servers"), filter.control, rangePicker()),
    error && notice("socket_shortage", `The sparklines could not be loaded. ${sentence(error.message)}`),
    (pooled.length > 0 || services.length === 0) &&
      poolCards(byPool(pooled), { matters, aside: (pool) => census(pool.rows), table: rowsTable }),
    services.length > 0 && servicesCard(services, rowsTable),
  ];
}

/**
 * @param {Row[]} rows Worst first.
 * @param {(rows: Row[]) => import("../lib/dom.js").Child} rowsTable
 */
function servicesCard(rows, rowsTable) {
  const isOpen = route().query.has("services");
  const toggle = isOpen ? "Show fewer" : `Show all ${counted(rows.length, "service")}`;
  return card(
    "Services",
    census(rows),
    rowsTable(isOpen ? rows : rows.slice(0, FIRST_SERVICES)),
    rows.length > FIRST_SERVICES &&
      h("a.card-foot", { href: linkHere({ services: isOpen ? null : "all" }) }, toggle),
  );
}

/**
 * Without the weights that nothing uses. Their place stays empty if another table has them, so that all line up.
 * @param {import("../components/parts.js").Column<Row>[]} columns
 * @param {Row[]} rows
 */
function fitted(columns, rows) {
  if (rows.some(isWeighed)) return columns;
  const blank = { name: "weighting", title: "", head: h("span.unseen", null, "No weight"), cell: () => null };
  const kept = [...store.rows.values()].some(isWeighed) ? [blank] : [];
  /** @type {Record<string, string>} */
  const titles = store.services.has(rows[0].server) ? { Server: "Service", Requests: "Calls" } : {};
  return columns.flatMap((column) => {
    const title = titles[column.title];
    return column.name === "weighting" ? kept : title ? { ...column, title, head: undefined } : column;
  });
}

/**
 * The figure beside a sparkline is the present one, or that of a range that is over.
 * @param {Map<string, ServerTimeline>} timelines
 * @param {(row: Row) => Span[]} spansOf
 * @param {Range} range
 * @returns {import("../components/parts.js").Column<Row>[]}
 */
function serverColumns(timelines, spansOf, range) {
  const past = range.fixed || isReport();
  const recent = past ? null : recentSeries();
  /** @type {(name: string, title: string, colour: string, format: typeof rate) => import("../components/parts.js").Column<Row>} */
  const trend = (name, title, colour, format) => ({
    name: `trend ${name}`,
    title,
    head: [title, past && name !== "response_p95" && h("span.faint", null, " mean")],
    cell(row) {
      const whole = timelines.get(row.server)?.series;
      const series = (recent ? recent(row.server) : whole) ?? {};
      const exact = past && name === "response_p95" ? timelines.get(row.server)?.response?.p95 : undefined;
      const value =
        exact ?? mean(series[name], past && name === "response_p95" ? series.request_rate : undefined);
      const tone = whole?.[name]?.some(Boolean) ? colour : "line-strong";
      const isP95 = name === "response_p95";
      const waiting = series.in_flight?.findLast((open) => open !== null) ?? 0;
      const misleads =
        isP95 && !past && isStuck(row, { waiting, rate: mean(series.request_rate) ?? 0, p95: value ?? 0 });
      if (misleads)
        return h("div.trend-cell", { title: "Still waiting for an answer" }, `${count(waiting)} stuck`);
      return h(
        "div.trend-cell",
        null,
        h("span", { class: !value && "faint" }, isP95 && value && row.estimated ? "~" : "", format(value)),
        sparkline(whole?.[name], tone),
      );
    },
  });
  return [
    { name: "subject", title: "Server", cell: serverLink },
    {
      name: "state",
      title: isReport() ? "State at the end" : past ? "State now" : "State",
      cell: stateBadges,
    },
    {
      name: "weighting",
      title: "Weight",
      cell: (row) =>
        row.override ? [h("span.weight-value", null, row.weight), overrideTag(row)] : weightBar(row.weight),
    },
    trend("request_rate", "Requests", "series-1", rate),
    trend("response_p95", "Response p95", "series-2", duration),
    trend("failure_rate", "Failures", "series-bad", rate),
    {
      name: "timeline-cell",
      title: "Timeline",
      head: [h("span.unseen", null, "Timeline"), timeScale(range)],
      cell: (row) => timeline(spansOf(row), range),
    },
  ];
}
