import { chartsOf, serverCharts } from "../charts/server-charts.js";

import { serverButtons } from "../components/orders.js";
import { empty, figure, notice, pending } from "../components/parts.js";
import { overrideTag, stateBadges } from "../components/pools.js";
import { rangePicker } from "../components/range-picker.js";
import { badge } from "../components/states.js";
import { spansIn } from "../data/timelines.js";
import { markersOf, rankingsOf, seriesOf, serverNow } from "../data/queries.js";
import { showing, shownRange } from "../data/range.js";
import { conditionOf, isService, isStuck, isWeighed, nameOf } from "../data/servers.js";
import { isReport, isRewinding, now, rowOf, status } from "../data/store.js";
import { mean, peak } from "../data/summary.js";
import { moment } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import {
  amount,
  capitalised,
  count,
  DASH,
  duration,
  elapsed,
  percent,
  rate,
  sentence,
} from "../lib/format.js";
import { link, linkHere, route } from "../lib/route.js";
import { callersAndErrors } from "./callers.js";
import { comparison } from "./comparison.js";
import { diagnosis } from "./diagnosis.js";
import { rankings } from "./rankings.js";

/** @import { Row, Series, Server, Span } from "../data/types.js" */
/** @import { Range } from "../data/range.js" */

const LISTED_MARKERS = 4;
/** The seconds after a marker that are compared with those before it. */
const AFTER_A_MARKER = 900;

/** @param {string} address */
export function serverView(address) {
  const row = rowOf(address);
  const range = shownRange();
  const server = row && serverNow(address).value;
  const series = seriesOf(address, range);
  const held = series.value;
  const { query } = route();
  if (!row && isRewinding()) return h("div.card", null, empty("Seeking…"));
  return [
    head(address, row, server),
    !row &&
      notice("unknown", "This server is not being watched now. The charts show what history holds of it."),
    range.fixed || isReport() || !row ? held && figuresOfRange(held, row) : server && figuresNow(server, row),
    row && waitingNotice(row),
    held &&
      series.error &&
      notice("socket_shortage", `The charts are out of date. ${sentence(series.error.message)}`),
    h(
      "div.server-layout",
      { key: address, class: (query.has("incident") || query.has("first")) && "charts-first" },
      h("div.server-diagnosis", null, diagnosis(address, server)),
      h(
        "div.toolbar.server-range",
        null,
        shading(spansIn(range)(address, held?.states)),
        rangePicker(),
        markers(address, range),
      ),
      held ? charts(held, range, row) : h("div.card.server-charts", null, pending(series)),
      h(
        "div.server-rankings",
        null,
        tables(address, range, row),
        row && server && isService(row) && callersAndErrors(server),
        comparison(address, range),
      ),
    ),
  ];
}

/** @param {Row} row */
function waitingNotice({ waits_for }) {
  const other = rowOf(waits_for);
  const where = other && h("a", { href: link("servers", other.server) }, nameOf(other));
  return where && !isReport() && notice("socket_shortage", "It waits for ", where, ". Look there first.");
}

/**
 * @param {string} address
 * @param {Range} range
 * @param {Row | undefined} row
 */
function tables(address, range, row) {
  const answer = rankingsOf(address, range);
  if (!answer.value) return h("div.card", null, pending(answer));
  const when = `${moment(answer.value.from, now())} – ${moment(answer.value.to, now())}`;
  return rankings(answer.value, { isService: row !== undefined && isService(row), when });
}

/**
 * The latest restarts and notes. Each leads to what has changed since.
 * @param {string} address
 * @param {Range} range
 */
function markers(address, range) {
  const entry = (/** @type {import("../data/types.js").Marker} */ { time, text }) => {
    const since = showing({ from: Math.ceil(time), to: Math.min(time + AFTER_A_MARKER, Math.floor(now())) });
    return h(
      "li",
      null,
      h("span.event-time", null, moment(time, now())),
      text,
      !isReport() && h("a", { href: linkHere({ ...since, against: "before" }) }, "Compare before and after"),
    );
  };
  const all = markersOf(address, range);
  return (
    all.length > 0 &&
    h("ul.markers", { "aria-label": "Marked on the charts" }, all.slice(-LISTED_MARKERS).map(entry))
  );
}

/**
 * @param {string} address
 * @param {Row | undefined} row
 * @param {Server | undefined} server
 */
function head(address, row, server) {
  const inferred = server?.totals.inferred ? "requests and their times are inferred" : null;
  const about = [row?.name && address, server?.software, server?.tls_version, server?.alpn, inferred].filter(
    Boolean,
  );
  // `since` is the start of the state, which an error burst is not.
  const lasted = isReport()
    ? "at the end"
    : row && conditionOf(row) === row.state && `for ${elapsed(now() - row.since)}`;
  return h(
    "header.page-head.with-actions",
    null,
    h(
      "div",
      null,
      h(
        "div.title",
        null,
        h("h1", null, row ? nameOf(row) : address),
        row && [stateBadges(row), h("span.soft", null, lasted), overrideTag(row)],
      ),
      h(
        "p.soft",
        null,
        row &&
          (isService(row)
            ? h("a", { href: link("map", "", { q: address }) }, "On the map")
            : h("a", { href: link("", "", { q: row.pool }) }, row.pool)),
        about.map((text) => ` · ${text}`),
      ),
    ),
    row && serverButtons(row, !isService(row)),
  );
}

/**
 * The key to the states that are shaded behind the charts.
 * @param {Span[]} spans
 */
function shading(spans) {
  const states = [...new Set(spans.map(({ state }) => state))].filter((state) => state !== "running");
  if (states.length === 0) return h("p.shading", null, "Drag across a chart to zoom.");
  return h(
    "p.shading",
    null,
    "Shaded:",
    states.map((state) => badge(state)),
  );
}

/**
 * @param {Server} server
 * @param {Row} row
 */
function figuresNow({ recent, baseline, capacity, headroom, weight, weight_reason }, row) {
  const { counts, span, response } = recent;
  const perSecond = (/** @type {number} */ events) => rate(span > 0 ? events / span : null);
  const failures =
    counts.refused +
    counts.unanswered +
    Math.max(counts.dropped, counts.aborted) +
    counts.timeouts +
    counts.status_5xx +
    counts.service_errors;
  const waiting = recent.in_flight;
  const misleads = isStuck(row, { waiting, rate: counts.requests / span, p95: response?.p95 ?? 0 });
  const usually = (/** @type {number | undefined} */ time) => {
    if (misleads) return `Without the ${count(waiting)} that are stuck`;
    return time === undefined ? "No baseline yet" : `Usually ${duration(time)}`;
  };
  return h(
    "dl.card.figures",
    { class: isWeighed(row) && "with-reason" },
    figure(isService(row) ? "Calls" : "Requests", perSecond(counts.requests), "Last 10 s"),
    responseFigure("p50", response, recent.response_basis, usually(baseline?.p50)),
    responseFigure("p95", response, recent.response_basis, usually(baseline?.p95)),
    figure("In flight", count(recent.in_flight), `${count(recent.concurrent)} connected`),
    figure(
      "Failures",
      perSecond(failures),
      isService(row)
        ? `${count(counts.service_errors)} with an error`
        : `${count(counts.status_5xx)} with 5xx`,
    ),
    figure("Headroom", percent(headroom), capacity ? `Of ${rate(capacity.rate)}` : "Never saturated"),
    isWeighed(row) && figure("Weight", count(weight), capitalised(weight_reason)),
  );
}

/**
 * @param {Series} held
 * @param {Row | undefined} row
 */
function figuresOfRange({ series, response, response_basis }, row) {
  const basis = response_basis ?? (row?.estimated ? (response ? "estimated" : "unpaired") : "measured");
  /** @type {(title: string, name: string, format: typeof rate, weights?: Series["series"][string]) => import("../lib/dom.js").Markup} */
  const meanAndPeak = (title, name, format, weights) =>
    figure(`${title}, mean`, format(mean(series[name], weights)), `Peak ${format(peak(series[name]))}`);
  // History from before version 2 has only each second's percentiles.
  const percentile = (/** @type {"p50" | "p95"} */ name) =>
    response || basis === "unpaired"
      ? responseFigure(name, response, basis, `Peak ${duration(peak(series[`response_${name}`]))}`)
      : meanAndPeak(`Response ${name}`, `response_${name}`, duration, series.response_rate);
  const weights = (series.weight ?? []).filter((weight) => weight !== null);
  return h(
    "dl.card.figures",
    null,
    meanAndPeak(row && isService(row) ? "Calls" : "Requests", "request_rate", rate),
    percentile("p50"),
    percentile("p95"),
    meanAndPeak("In flight", "in_flight", amount),
    meanAndPeak("Failures", "failure_rate", rate),
    (!row || isWeighed(row)) &&
      figure(
        "Weight, mean",
        count(mean(weights)),
        `Lowest ${weights.length > 0 ? count(Math.min(...weights)) : DASH}`,
      ),
  );
}

/**
 * @param {Series} held
 * @param {Range} range
 * @param {Row | undefined} row
 */
function charts(held, range, row) {
  if (range.from >= now() && range.fixed) {
    const why = status().replay
      ? "The replay has not come so far. Move its slider on."
      : "It lies after the latest packet.";
    return h("div.card.server-charts", null, empty("This time has not come yet", why));
  }
  if (peak(held.series.weight) === null) {
    const watched = held.states.some(({ from, to }) => to > range.from && from < range.to);
    const why = watched
      ? "A point of a chart needs a whole second of capture, and history must still hold it."
      : "The server was not being watched then, or history no longer reaches back so far.";
    return h("div.card.server-charts", null, empty("Nothing was measured in this range", why));
  }
  return h("div.charts.server-charts", null, serverCharts(chartsOf(row), held, range));
}

/**
 * @param {"p50" | "p95"} name
 * @param {Server["recent"]["response"]} response
 * @param {Server["recent"]["response_basis"]} basis
 * @param {string} note
 */
function responseFigure(name, response, basis, note) {
  const [title, value] = [`Response ${name}`, duration(response?.[name])];
  if (basis === "unpaired") return figure(title, value, "Encrypted answers could not be paired");
  return basis === "estimated"
    ? figure(title, `~${value}`, `Estimated. ${note}`)
    : figure(title, value, note);
}
