import { CHARTS, serverCharts } from "../charts/server-charts.js";

import { overrideButtons } from "../components/override.js";
import { empty, figure, notice, pending } from "../components/parts.js";
import { overrideTag, stateBadges } from "../components/pools.js";
import { rangePicker } from "../components/range-picker.js";
import { badge } from "../components/states.js";
import { spansIn } from "../data/timelines.js";
import { seriesOf, serverNow } from "../data/queries.js";
import { shownRange } from "../data/range.js";
import { conditionOf } from "../data/servers.js";
import { isReport, now, store } from "../data/store.js";
import { mean, peak } from "../data/summary.js";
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
import { link } from "../lib/route.js";
import { diagnosis } from "./diagnosis.js";
import { rankings } from "./rankings.js";

/** @import { Row, Series, Server, Span } from "../data/types.js" */
/** @import { Range } from "../data/range.js" */

/** @param {string} address */
export function serverView(address) {
  const row = store.rows.get(address);
  const range = shownRange();
  const server = row && serverNow(address).value;
  const series = seriesOf(address, range);
  const held = series.value;
  return [
    head(address, row, server),
    !row &&
      notice("unknown", "This server is not being watched now. The charts show what history holds of it."),
    range.fixed || isReport() || !row ? held && figuresOfRange(held) : server && figuresNow(server),

    held &&
      series.error &&
      notice("socket_shortage", `The charts are out of date. ${sentence(series.error.message)}`),
    h(
      "div.server-layout",
      { key: address },
      h("div.server-diagnosis", null, diagnosis(address, server)),
      h("div.toolbar.server-range", null, shading(spansIn(range)(address, held?.states)), rangePicker()),
      held ? charts(held, range) : h("div.card.server-charts", null, pending(series)),
      server && h("div.server-rankings", null, rankings(server)),
    ),
  ];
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
        h("h1", null, row?.name ?? address),
        row && [stateBadges(row), h("span.soft", null, lasted), overrideTag(row)],
      ),
      h(
        "p.soft",
        null,
        row && h("a", { href: link("", "", { q: row.pool }) }, row.pool),
        about.map((text) => ` · ${text}`),
      ),
    ),
    row && overrideButtons(row),
  );
}

/**
 * The key to the states that are shaded behind the charts.
 * @param {Span[]} spans
 */
function shading(spans) {
  const states = [...new Set(spans.map(({ state }) => state))].filter((state) => state !== "running");
  if (states.length === 0) return h("p.shading.wide-only", null, "Drag across a chart to zoom.");
  return h(
    "p.shading",
    null,
    "Shaded:",
    states.map((state) => badge(state)),
  );
}

/** @param {Server} server */
function figuresNow({ recent, baseline, capacity, headroom, weight, weight_reason }) {
  const { counts, span, response } = recent;
  const perSecond = (/** @type {number} */ events) => rate(span > 0 ? events / span : null);
  const failures =
    counts.refused +
    counts.unanswered +
    Math.max(counts.dropped, counts.aborted) +
    counts.timeouts +
    counts.status_5xx;
  const usually = (/** @type {number | undefined} */ time) =>
    time === undefined ? "No baseline yet" : `Usually ${duration(time)}`;
  return h(
    "dl.card.figures.with-reason",
    null,
    figure("Requests", perSecond(counts.requests), "Last 10 s"),
    figure("Response p50", duration(response?.p50), usually(baseline?.p50)),
    figure("Response p95", duration(response?.p95), usually(baseline?.p95)),
    figure("In flight", count(recent.in_flight), `${count(recent.concurrent)} connected`),
    figure("Failures", perSecond(failures), `${count(counts.status_5xx)} with 5xx`),
    figure("Headroom", percent(headroom), capacity ? `Of ${rate(capacity.rate)}` : "Never saturated"),
    figure("Weight", count(weight), capitalised(weight_reason)),
  );
}

/** @param {Series} held */
function figuresOfRange({ series }) {
  /** @type {(title: string, name: string, format: typeof rate, weights?: Series["series"][string]) => import("../lib/dom.js").Markup} */
  const meanAndPeak = (title, name, format, weights) =>
    figure(`${title}, mean`, format(mean(series[name], weights)), `Peak ${format(peak(series[name]))}`);
  const weights = (series.weight ?? []).filter((weight) => weight !== null);
  return h(
    "dl.card.figures",
    null,
    meanAndPeak("Requests", "request_rate", rate),
    meanAndPeak("Response p50", "response_p50", duration, series.response_rate),
    meanAndPeak("Response p95", "response_p95", duration, series.response_rate),
    meanAndPeak("In flight", "in_flight", amount),
    meanAndPeak("Failures", "failure_rate", rate),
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
 */
function charts(held, range) {
  if (peak(held.series.weight) === null) {
    const watched = held.states.some(({ from, to }) => to > range.from && from < range.to);
    const why = watched
      ? "A point of a chart needs a whole second of capture, and history must still hold it."
      : "The server was not being watched then, or history no longer reaches back so far.";
    return h("div.card.server-charts", null, empty("Nothing was measured in this range", why));
  }
  return h("div.charts.server-charts", null, serverCharts(Object.values(CHARTS), held, range));
}
