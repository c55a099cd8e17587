import { mean, peak } from "../data/summary.js";
import { h } from "../lib/dom.js";

/** @import { Values } from "../data/types.js" */

const [WIDTH, HEIGHT] = [100, 24];

/**
 * Kept for as long as their series is: with hundreds of rows they are most of a frame's work.
 * @type {WeakMap<Values, {line: string, area: string}>}
 */
const drawn = new WeakMap();

/**
 * A series on a scale of its own from zero, with gaps where nothing was measured.
 * @param {Values | undefined} values
 * @param {string} colour
 */
export function sparkline(values = [], colour) {
  const { line, area } = drawn.get(values) ?? paths(values);
  drawn.set(values, { line, area });
  const box = { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none" };
  return h(
    "svg.sparkline",
    { ...box, "aria-hidden": "true", "--tone": `var(--${colour})` },
    h("path.sparkline-area", { d: area }),
    h("path.sparkline-line", { d: line }),
  );
}

/** @param {Values} values */
function paths(values) {
  // Steady values stay at half height, where their noise does not look like an event.
  const top = Math.max(peak(values) ?? 0, 2 * (mean(values) ?? 0)) || 1;
  const x = (/** @type {number} */ place) => ((place * WIDTH) / Math.max(values.length - 1, 1)).toFixed(1);
  let [line, area] = ["", ""];
  values.forEach((value, place) => {
    if (value === null) return;
    const point = `${x(place)} ${(HEIGHT - 1 - (value / top) * (HEIGHT - 3)).toFixed(1)}`;
    const [starts, ends] = [place - 1, place + 1].map((beside) => (values[beside] ?? null) === null);
    line += starts ? `M${point}h0` : `L${point}`;
    area += `${starts ? `M${x(place)} ${HEIGHT}` : ""}L${point}${ends ? `V${HEIGHT}z` : ""}`;
  });
  return { line, area };
}
