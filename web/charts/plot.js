// A chart's description, turned into uPlot's options and data.

import { look } from "../components/states.js";
import { timeTicks } from "../lib/clock.js";
import uPlot from "../vendor/uplot/uPlot.esm.js";

/** @import { Chart, Line } from "./chart.js" */

const FONT = '11px "Inter", system-ui, sans-serif';
const PIXELS_PER_TIME_LABEL = 85;

/**
 * @param {HTMLElement} host
 * @param {() => Chart} chart The present description.
 * @returns {Omit<uPlot.Options, "width" | "height">}
 */
export function plotOptions(host, chart) {
  const colour = palette(host);
  const { lines, stacked, logarithmic, format, steps, least = 1 } = chart();
  const axis = { font: FONT, stroke: colour("text-faint"), ticks: { show: false }, gap: 4 };
  const ticks = (/** @type {uPlot} */ plot) =>
    timeTicks(chart().from, chart().to, plot.width / PIXELS_PER_TIME_LABEL);
  return {
    legend: { show: false },
    padding: [8, 14, 0, 0],
    scales: {
      x: { time: false, range: () => [chart().from, chart().to] },
      y: logarithmic
        ? { distr: 3, range: (_, low, high) => decades(low, high) }
        : { range: (_, __, high) => [0, chart().most ?? Math.max((high ?? 0) * 1.08, least)] },
    },
    axes: [
      {
        ...axis,
        size: 24,
        gap: 6,
        grid: { show: false },
        splits: (plot) => ticks(plot).map(({ time }) => time),
        // A label at the very end would be cut off.
        values: (plot) =>
          ticks(plot).map(({ time, label }) =>
            plot.valToPos(time, "x") > plot.bbox.width / uPlot.pxRatio - 12 ? "" : label,
          ),
      },
      {
        ...axis,
        size: 56,
        space: 28,
        grid: { stroke: colour("line"), width: 1 },
        values: (_, values) => values.map(format),
        ...(steps && { incrs: steps }),
        ...(logarithmic && { splits: (_, __, low, high) => powersOfTen(low, high), filter: (_, all) => all }),
      },
    ],
    series: [{}, ...lines.map((line) => seriesOptions(line, Boolean(stacked), colour))],
    bands: stacked ? lines.slice(1).map((_, place) => ({ series: [place + 2, place + 1] })) : [],
    hooks: {
      drawClear: [(plot) => shadeStates(plot, chart(), colour)],
      draw: [(plot) => drawMarkers(plot, chart(), colour)],
    },
  };
}

/**
 * @param {Chart} chart
 * @param {Set<string>} hidden The names of the lines that are switched off.
 * @returns {uPlot.AlignedData}
 */
export function plotData({ times, lines, stacked, logarithmic }, hidden) {
  const columns = lines.map((line) => (hidden.has(line.name) ? times.map(() => null) : line.values));
  if (logarithmic) return [times, ...columns.map((values) => values.map((value) => value || null))];
  if (!stacked) return [times, ...columns];
  /** @type {(number | null)[]} */
  let sums = times.map((_, place) => (columns.some((values) => values[place] !== null) ? 0 : null));
  const raise = (/** @type {(number | null)[]} */ values) =>
    (sums = sums.map((sum, place) => (sum === null ? null : sum + (values[place] ?? 0))));
  return [times, ...columns.map(raise)];
}

/**
 * A canvas cannot read style variables, so each is resolved through an element.
 * @param {HTMLElement} host
 */
function palette(host) {
  /** @type {Map<string, string>} */
  const known = new Map();
  return (/** @type {string} */ token, opacity = 1) => {
    if (!known.has(token)) {
      host.style.color = `var(--${token})`;
      known.set(token, getComputedStyle(host).color);
      host.style.color = "";
    }
    return String(known.get(token)).replace(")", `, ${opacity})`).replace("rgb(", "rgba(");
  };
}

/**
 * @param {Line} line
 * @param {boolean} stacked
 * @param {ReturnType<typeof palette>} colour
 * @returns {uPlot.Series}
 */
function seriesOptions(line, stacked, colour) {
  return {
    // A line that never leaves zero is no news, so it gives up its colour.
    stroke: (plot, series) =>
      colour(Array.from(plot.data[series]).some(Boolean) ? line.colour : "line-strong"),
    width: stacked ? 0 : line.dashed ? 1 : 1.5,
    dash: line.dashed ? [4 * devicePixelRatio, 3 * devicePixelRatio] : undefined,
    fill: stacked || line.filled ? colour(line.colour, stacked ? 0.7 : 0.1) : undefined,
    points: { show: false, size: 3, width: 0, fill: colour(line.colour), filter: lonePoints },
  };
}

/**
 * A point with a gap on both sides has no line to show it.
 * @param {uPlot} plot
 * @param {number} series
 */
function lonePoints(plot, series) {
  const measured = Array.from(plot.data[series], (value) => typeof value === "number");
  const lone = measured.flatMap((here, place) =>
    here && !measured[place - 1] && !measured[place + 1] ? [place] : [],
  );
  return lone.length > 0 ? lone : null;
}

/**
 * @param {uPlot} plot
 * @param {Chart} chart
 * @param {ReturnType<typeof palette>} colour
 */
function shadeStates(plot, { spans, from, to }, colour) {
  const { ctx: canvas, bbox } = plot;
  const x = (/** @type {number} */ time) =>
    bbox.left + bbox.width * Math.min(Math.max((time - from) / (to - from), 0), 1);
  canvas.save();
  for (const span of spans) {
    if (span.state === "running") continue;
    const width = Math.max(x(span.to) - x(span.from), devicePixelRatio);
    canvas.fillStyle = colour(look(span.state).tone, 0.11);
    canvas.fillRect(x(span.from), bbox.top, width, bbox.height);
    canvas.fillStyle = colour(look(span.state).tone, 0.8);
    canvas.fillRect(x(span.from), bbox.top - 2 * devicePixelRatio, width, 2 * devicePixelRatio);
  }
  canvas.restore();
}

/**
 * @param {uPlot} plot
 * @param {Chart} chart
 * @param {ReturnType<typeof palette>} colour
 */
function drawMarkers({ ctx: canvas, bbox }, { markers, from, to }, colour) {
  const unit = devicePixelRatio;
  canvas.save();
  canvas.fillStyle = canvas.strokeStyle = colour("text-soft");
  canvas.lineWidth = unit;
  canvas.setLineDash([2 * unit, 3 * unit]);
  for (const { time } of markers) {
    const x = Math.round(bbox.left + (bbox.width * (time - from)) / (to - from));
    canvas.stroke(new Path2D(`M${x} ${bbox.top}v${bbox.height}`));
    canvas.fill(new Path2D(`M${x} ${bbox.top}l${4 * unit} ${-6 * unit}h${-8 * unit}z`));
  }
  canvas.restore();
}

/**
 * @param {number | null} low
 * @param {number | null} high
 * @returns {[number, number]}
 */
function decades(low, high) {
  if (!low || !high || !Number.isFinite(low)) return [0.001, 1];
  return [10 ** Math.floor(Math.log10(low * 0.95)), 10 ** Math.ceil(Math.log10(high * 1.05))];
}

/**
 * @param {number} low
 * @param {number} high
 */
function powersOfTen(low, high) {
  const [first, last] = [low, high].map((value) => Math.round(Math.log10(value)));
  const stride = Math.ceil((last - first) / 5);
  return Array.from(
    { length: Math.floor((last - first) / stride) + 1 },
    (_, step) => 10 ** (first + step * stride),
  );
}
