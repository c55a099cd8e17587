import { LENGTHS, moveRange, shownRange } from "../data/range.js";
import { isReport, now, status } from "../data/store.js";
import { moment } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { linkHere } from "../lib/route.js";
import { iconButton } from "./icons.js";
import { segmented } from "./parts.js";

export function rangePicker() {
  const range = shownRange();
  const option = (/** @type {string} */ name, /** @type {string} */ text) => ({
    text,
    href: linkHere({ range: name === "auto" ? null : name, from: null, to: null }),
    current: range.name === name,
  });
  const first = option("auto", isReport() ? "Whole capture" : "Recent");
  return h(
    "div.range-picker",
    null,
    range.fixed && !isReport() && h("span.tag", { title: "This range does not follow the present" }, "Fixed"),
    h(
      "span.range-shown",
      { class: range.fixed && "fixed" },
      `${moment(range.from, now())} – ${moment(range.to, now())}`,
    ),
    h(
      "div.button-group",
      null,
      iconButton("left", "Earlier", () => moveRange(1, -0.5)),
      iconButton("minus", "Zoom out", () => moveRange(2, 0)),
      iconButton("plus", "Zoom in", () => moveRange(0.5, 0)),
      iconButton("right", "Later", () => moveRange(1, 0.5), { disabled: range.to >= now() }),
    ),
    segmented("Time range", [first, ...offeredLengths().map((name) => option(name, name))]),
  );
}

/** A recording offers only the lengths that it can fill. */
function offeredLengths() {
  const { mode, started } = status();
  const recorded = mode === "replay" || mode === "report" ? now() - (started ?? now()) : Infinity;
  return Object.keys(LENGTHS).filter((name) => LENGTHS[name] < recorded);
}
