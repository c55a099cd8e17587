// <time-chart>: lines over time. All charts on a page share one cursor, and a drag zooms them all.

import { badge } from "../components/states.js";
import { moment } from "../lib/clock.js";
import { h, render } from "../lib/dom.js";
import { theme } from "../lib/preferences.js";
import uPlot from "../vendor/uplot/uPlot.esm.js";
import { plotData, plotOptions } from "./plot.js";

/**
 * @typedef {object} Line
 * @property {string} name
 * @property {string} colour Its name in tokens.css.
 * @property {(number | null)[]} values
 * @property {boolean} [dashed]
 * @property {boolean} [filled]
 */

/**
 * @typedef {object} Chart
 * @property {string} title
 * @property {string} note What it measures.
 * @property {import("../lib/format.js").Format} format
 * @property {Line[]} lines
 * @property {boolean} [stacked]
 * @property {boolean} [logarithmic]
 * @property {number} [least] The axis reaches at least this high.
 * @property {number} [most] The axis ends here.
 * @property {number[]} [steps] The distances that the axis may have between two labels.
 * @property {number[]} times
 * @property {number} from
 * @property {number} to
 * @property {{state: string, from: number, to: number}[]} spans
 * @property {{time: number}[]} markers
 * @property {(from: number, to: number) => void} onzoom
 * @property {() => void} onreset
 */

const HEIGHT = 148;
const LEAST_DRAG_PIXELS = 6;
/** A finger that moves less only points. */
const LEAST_SWIPE_PIXELS = 32;

/** @param {Chart} chart */
export function timeChart(chart) {
  // A plot's lines and colours are fixed when it is made, so other ones need another element.
  const key = [chart.title, theme(), ...chart.lines.map((line) => line.name)].join();
  return h("time-chart.card", { key, ".chart": chart });
}

class TimeChart extends HTMLElement {
  #head = document.createElement("div");
  #host = document.createElement("div");
  #sizes = new ResizeObserver(() => this.#fit());
  /** @type {Set<string>} */
  #hidden = new Set();
  /** @type {Chart | undefined} */
  #chart;
  /** @type {uPlot | undefined} */
  #plot;
  /** Where a finger came down, in pixels from the start of the plot and from the top of the screen. */
  #touched = 0;
  #touchedDown = 0;

  /** @param {Chart} chart */
  set chart(chart) {
    this.#chart = chart;
    this.#host.setAttribute("aria-label", `${chart.title}. The arrow keys move the cursor.`);
    this.#plot?.setData(plotData(chart, this.#hidden));
    this.#showLegend();
  }

  get chart() {
    return /** @type {Chart} */ (this.#chart);
  }

  connectedCallback() {
    Object.assign(this.#host, { className: "chart-plot", tabIndex: 0, role: "img" });
    this.#host.onkeydown = (event) => this.#stepCursor(event);
    this.#host.onblur = () => this.#moveCursor(-10);
    this.#host.ondblclick = () => this.chart.onreset();
    this.#host.ontouchstart = this.#host.ontouchmove = (event) => this.#followFinger(event);
    this.#host.ontouchend = () => this.#plot && this.#zoom(this.#plot);
    this.#host.ontouchcancel = () => this.#select(0, 0);
    this.append(this.#head, this.#host);
    this.#sizes.observe(this.#host);
  }

  disconnectedCallback() {
    this.#sizes.disconnect();
    this.#plot?.destroy();
    this.#plot = undefined;
  }

  #fit() {
    const size = { width: this.#host.clientWidth, height: HEIGHT };
    if (this.#plot) return this.#plot.setSize(size);
    const options = plotOptions(this.#host, () => this.chart);
    options.cursor = {
      y: false,
      points: { size: 6, width: 0, ...(this.chart.stacked && { show: false }) },
      sync: { key: "page" },
      drag: { x: true, y: false, setScale: false, dist: LEAST_DRAG_PIXELS },
    };
    options.hooks = {
      ...options.hooks,
      setCursor: [() => this.#showLegend()],
      setSelect: [(plot) => this.#zoom(plot)],
    };
    this.#plot = new uPlot({ ...options, ...size }, plotData(this.chart, this.#hidden), this.#host);
  }

  /** @param {uPlot} plot */
  #zoom(plot) {
    const { left, width } = plot.select;
    if (width < LEAST_DRAG_PIXELS) return;
    this.chart.onzoom(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
    for (const each of uPlot.sync("page").plots)
      each.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
  }

  /** @param {KeyboardEvent} event */
  #stepCursor(event) {
    const { times } = this.chart;
    const last = times.length - 1;
    const place = this.#plot?.cursor.idx ?? last + 1;
    const stride = event.shiftKey ? 10 : 1;
    const next = { ArrowLeft: place - stride, ArrowRight: place + stride, Home: 0, End: last }[event.key];
    if (next === undefined || !this.#plot || last < 0 || event.altKey) return;
    event.preventDefault();
    this.#moveCursor(Math.max(this.#plot.valToPos(times[Math.min(Math.max(next, 0), last)], "x"), 0));
  }

  /** @param {TouchEvent} event */
  #followFinger(event) {
    if (!this.#plot) return;
    const { left, width } = this.#plot.over.getBoundingClientRect();
    const at = Math.min(Math.max(event.touches[0].clientX - left, 0), width);
    const down = event.touches[0].screenY;
    if (event.type === "touchstart") [this.#touched, this.#touchedDown] = [at, down];
    this.#moveCursor(at);
    // A finger that scrolls the page drifts sideways too.
    const across = Math.abs(at - this.#touched);
    const swiped = across > Math.abs(down - this.#touchedDown) ? across : 0;
    this.#select(Math.min(at, this.#touched), swiped >= LEAST_SWIPE_PIXELS ? swiped : 0);
  }

  /**
   * @param {number} left
   * @param {number} width
   */
  #select(left, width) {
    this.#plot?.setSelect({ left, width, top: 0, height: this.#plot.over.clientHeight }, false);
  }

  /** @param {number} left Pixels from the start of the plot; a negative number hides the cursor. */
  #moveCursor(left) {
    if (!this.#plot) return;
    const time = this.#plot.posToVal(left, "x");
    for (const plot of uPlot.sync("page").plots) {
      plot.setCursor(
        left < 0 ? { left, top: left } : { left: Math.max(plot.valToPos(time, "x"), 0), top: 1 },
      );
    }
  }

  /** The legend gives the values under the cursor, or else the last ones. */
  #showLegend() {
    const { title, note, lines, times, to } = this.chart;
    const cursor = this.#plot?.cursor.idx ?? null;
    const time = cursor === null ? undefined : times[cursor];
    const place = cursor ?? times.findLastIndex((each, at) => each <= to && this.#isMeasured(at));
    render(
      this.#head,
      h(
        "header.chart-head",
        null,
        h("h2", null, title),
        time === undefined
          ? h("span.chart-note", null, note)
          : h("span.chart-time", null, this.#stateAt(time), moment(time, to)),
      ),
      h(
        "div.legend",
        null,
        lines.map((line) => this.#legendEntry(line, place)),
        place >= 0 && h("span.legend-time", null, `at ${moment(times[place], to)}`),
      ),
    );
  }

  /** @param {number} place */
  #isMeasured(place) {
    return this.chart.lines.some((line) => line.values[place] !== null);
  }

  /** @param {number} time */
  #stateAt(time) {
    const span = this.chart.spans.findLast(
      ({ state, from, to }) => state !== "running" && from <= time && time < to,
    );
    return span && badge(span.state);
  }

  /**
   * @param {Line} line
   * @param {number} place
   */
  #legendEntry(line, place) {
    const toggle = () => {
      if (!this.#hidden.delete(line.name)) this.#hidden.add(line.name);
      this.chart = { ...this.chart };
    };
    return h(
      "button.legend-entry",
      { type: "button", "aria-pressed": String(!this.#hidden.has(line.name)), onclick: toggle },
      h("span.swatch", { class: line.dashed && "dashed", "--tone": `var(--${line.colour})` }),
      line.name,
      h("b", null, this.chart.format(line.values[place])),
    );
  }
}

customElements.define("time-chart", TimeChart);
