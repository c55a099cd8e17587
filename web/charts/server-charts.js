// Which charts a server has, and the series in each.

import { markersOf } from "../data/queries.js";
import { isService, isWeighed } from "../data/servers.js";
import { spansIn } from "../data/timelines.js";
import { resetZoom, zoomTo } from "../data/range.js";

import { peak } from "../data/summary.js";
import { amount, bytes, count, duration, percent, rate } from "../lib/format.js";
import { timeChart } from "./chart.js";

/** @import { Row, Series, Stretch } from "../data/types.js" */
/** @import { Chart, Line } from "./chart.js" */

/**
 * An `optional` line is left out while it has nothing to show.
 * @typedef {Omit<Line, "values"> & {series: string, optional?: boolean}} LinePlan
 */
/** @typedef {Pick<Chart, "title" | "note" | "format" | "stacked" | "logarithmic" | "least" | "most" | "steps"> & {lines: LinePlan[]}} Plan */

/** @satisfies {Record<string, Plan>} */
export const CHARTS = {
  response: {
    title: "Response time",
    note: "Against the usual, on a log scale",
    format: duration,
    logarithmic: true,
    lines: [
      { name: "p50", series: "response_p50", colour: "series-2" },
      { name: "p95", series: "response_p95", colour: "series-1" },
      { name: "p99", series: "response_p99", colour: "series-3" },
      // Under TLS a queue for workers shows here, before any request is sent.
      { name: "Hello or login p50", series: "hello_p50", colour: "series-4", optional: true },
      { name: "Usual p50", series: "baseline_p50", colour: "series-2", dashed: true },
      { name: "Usual p95", series: "baseline_p95", colour: "series-1", dashed: true },
    ],
  },
  connections: {
    title: "Arrived and processed",
    note: "Connections per second",
    format: rate,
    lines: [
      { name: "Arrived", series: "arrival_rate", colour: "series-1" },
      { name: "Processed", series: "processed_rate", colour: "series-2", filled: true },
    ],
  },
  concurrent: {
    title: "Concurrent connections",
    note: "Open at once",
    format: amount,
    lines: [{ name: "Open", series: "concurrent", colour: "series-1", filled: true }],
  },
  inFlight: {
    title: "Requests in flight",
    note: "Waiting for a response",
    format: amount,
    lines: [{ name: "Waiting", series: "in_flight", colour: "series-1", filled: true }],
  },
  failures: {
    title: "Timeouts and refusals",
    note: "Per second",
    format: rate,
    lines: [
      { name: "Timed out", series: "timeout_rate", colour: "series-bad" },
      { name: "Refused", series: "refused_rate", colour: "series-3" },
      { name: "Unanswered", series: "unanswered_rate", colour: "series-4" },
      { name: "Dropped", series: "dropped_rate", colour: "series-1", optional: true },
      { name: "Aborted", series: "aborted_rate", colour: "series-2", optional: true },
    ],
  },
  waits: {
    title: "Network or server",
    note: "Where clients' time went, stacked",
    format: percent,
    stacked: true,
    most: 1,
    lines: [
      { name: "Server", series: "wait_server_share", colour: "series-1" },
      { name: "Distance", series: "wait_distance_share", colour: "series-4" },
      { name: "Loss", series: "wait_loss_share", colour: "series-bad" },
      { name: "Client", series: "wait_client_share", colour: "series-2" },
    ],
  },
  shares: {
    title: "Phases of a request",
    note: "Medians, stacked",
    format: duration,
    stacked: true,
    least: 0.001,
    lines: [
      { name: "Network", series: "handshake_p50", colour: "series-4" },
      { name: "Hello or login", series: "hello_p50", colour: "series-3", optional: true },
      { name: "Server", series: "response_p50", colour: "series-1" },
      { name: "Transfer", series: "transfer_p50", colour: "series-2" },
    ],
  },
  status: {
    title: "Responses by status",
    note: "Per second, stacked",
    format: rate,
    stacked: true,
    lines: [
      { name: "5xx", series: "status_5xx_rate", colour: "series-bad" },
      { name: "4xx", series: "status_4xx_rate", colour: "series-4" },
      { name: "3xx", series: "status_3xx_rate", colour: "series-1" },
      { name: "2xx", series: "status_2xx_rate", colour: "series-2" },
      { name: "1xx", series: "status_1xx_rate", colour: "series-3", optional: true },
      { name: "Unread", series: "unread_rate", colour: "series-quiet", optional: true },
    ],
  },
  bytes: {
    title: "Traffic",
    note: "Payload per second",
    format: bytes,
    least: 1024,
    steps: Array.from({ length: 40 }, (_, power) => 2 ** power),
    lines: [
      { name: "Sent", series: "bytes_out_rate", colour: "series-1", filled: true },
      { name: "Received", series: "bytes_in_rate", colour: "series-2" },
    ],
  },
  retransmissions: {
    title: "Retransmissions",
    note: "Segments per second",
    format: rate,
    lines: [{ name: "Sent again", series: "retransmission_rate", colour: "series-4", filled: true }],
  },
  weight: {
    title: "Weight",
    note: "100 is a full share",
    format: count,
    most: 105,
    lines: [{ name: "Weight", series: "weight", colour: "series-1", filled: true }],
  },
};

/** @type {Plan} */
export const CALLS = {
  title: "Calls",
  note: "Per second",
  format: rate,
  lines: [
    { name: "Calls", series: "request_rate", colour: "series-1", filled: true },
    { name: "Failed", series: "failure_rate", colour: "series-bad" },
  ],
};

/**
 * @param {Row | undefined} row
 * @returns {Plan[]}
 */
export function chartsOf(row) {
  const { response, inFlight, concurrent, failures, bytes: traffic, retransmissions, weight } = CHARTS;
  const waiting = { ...inFlight, title: "Calls in flight" };
  if (row && isService(row))
    return [response, CALLS, waiting, concurrent, failures, traffic, retransmissions];
  return Object.values(CHARTS).filter((plan) => plan !== weight || !row || isWeighed(row));
}

/**
 * @param {Plan[]} plans
 * @param {Series} held
 * @param {Stretch} range
 * @param {Pick<Chart, "onzoom" | "onreset">} [handlers]
 */
export function serverCharts(plans, held, { from, to }, handlers = { onzoom: zoomTo, onreset: resetZoom }) {
  /** @type {Series["series"]} */
  const series = { ...held.series, unread_rate: unreadRate(held) };
  const spans = spansIn({ from, to })(held.server, held.states);
  const markers = markersOf(held.server, { from, to });
  const unmeasured = held.time.map(() => null);
  return plans.map((plan) => {
    const lines = plan.lines
      .filter((line) => !line.optional || peak(series[line.series]))
      .map((line) => ({ ...line, values: series[line.series] ?? unmeasured }));
    return timeChart({ ...plan, ...handlers, lines, spans, markers, from, to, times: held.time });
  });
}

/**
 * Responses whose status cannot be read, as under TLS.
 * @param {Series} held
 */
function unreadRate({ series }) {
  const classes = [1, 2, 3, 4, 5].map((digit) => series[`status_${digit}xx_rate`] ?? []);
  return (series.response_rate ?? []).map((all, place) => {
    if (all === null) return null;
    const unread = classes.reduce((rest, values) => rest - (values[place] ?? 0), all);
    // Rates are rounded, so a sliver of a difference is no response.
    return unread > all * 0.01 ? unread : 0;
  });
}
