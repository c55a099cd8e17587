// A server's states along a stretch of time. Trouble stands taller than health, so colour is not the only sign.

import { isTrouble, look, toned } from "../components/states.js";
import { now } from "../data/store.js";
import { day, moment, timeOfDay } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { elapsed } from "../lib/format.js";

/** @import { Span, Stretch } from "../data/types.js" */

/**
 * @param {Span[]} spans
 * @param {Stretch} range
 */
export function timeline(spans, range) {
  const words = [...new Set(spans.map((span) => look(span.state).word.toLowerCase()))];
  return h(
    "div.timeline",
    { role: "img", "aria-label": `States in this range: ${words.join(", ") || "none"}` },
    spans.map((span) =>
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
 * The two ends of a column of timelines.
 * @param {Stretch} range
 */
export function timeScale({ from, to }) {
  const end = (/** @type {number} */ time) =>
    h("span", null, to - from > 86_400 ? day(time) : timeOfDay(time));
  return h("div.time-scale", { "aria-hidden": "true" }, end(from), end(to));
}

/**
 * @param {number} time
 * @param {Stretch} range
 */
function share(time, { from, to }) {
  return Number(Math.min(Math.max((time - from) / (to - from), 0), 1).toFixed(4));
}
