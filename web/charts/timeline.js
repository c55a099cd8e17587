// A server's states along a stretch of time. Trouble stands taller than health, so colour is not the only sign.

import { isTrouble, look, toned } from "../components/states.js";
import { now } from "../data/store.js";
import { moment, timeTicks } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { elapsed } from "../lib/format.js";

/** @import { Span, Stretch } from "../data/types.js" */

/**
 * @param {Span[]} spans
 * @param {Stretch} range
 */
export function within(spans, range) {
  return spans.filter((span) => span.to > range.from && span.from < range.to);
}

/**
 * @param {Span[]} spans
 * @param {Stretch} range
 */
export function timeline(spans, range) {
  const shown = within(spans, range);
  const words = [...new Set(shown.map((span) => look(span.state).word.toLowerCase()))];
  return h(
    "div.timeline",
    { role: "img", "aria-label": `States in this range: ${words.join(", ") || "none"}` },
    shown.map((span) =>
      h("span.stretch", {
        class: isTrouble(span.state) && "alarming",
        title: `${look(span.state).word} from ${moment(span.from, now())} for ${elapsed(span.to - span.from)}`,
        "--from": share(span.from, range),
        "--to": share(span.to, range),
        ...toned(span.state),
      }),
    ),
  );
}

/**
 * Round times to stand above a column of timelines.
 * @param {Stretch} range
 * @param {number} most
 */
export function timeScale(range, most) {
  const ticks = timeTicks(range.from, range.to, most).map(({ time, label }) => ({
    label,
    at: share(time, range),
  }));
  return h(
    "div.time-scale",
    { "aria-hidden": "true" },
    ticks.map(({ label, at }) => at > 0.06 && at < 0.94 && h("span", { "--from": at }, label)),
  );
}

/**
 * @param {number} time
 * @param {Stretch} range
 */
function share(time, { from, to }) {
  return Number(Math.min(Math.max((time - from) / (to - from), 0), 1).toFixed(4));
}
