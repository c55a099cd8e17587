import { h } from "../lib/dom.js";

/** Strokes in a 16 by 16 box. */
const PATHS = {
  pulse: "M1.5 8.5h3.2L6.5 3.5l2.7 9 1.8-4h3.5",
  search: "M7 2.5a4.5 4.5 0 1 0 0 9 4.5 4.5 0 0 0 0-9zM10.5 10.5 14 14",
  sun: "M8 5.3a2.7 2.7 0 1 0 0 5.4 2.7 2.7 0 0 0 0-5.4zM8 1v1.5M8 13.5V15M1 8h1.5M13.5 8H15M3 3l1.1 1.1M11.9 11.9 13 13M3 13l1.1-1.1M11.9 4.1 13 3",
  moon: "M13.5 9.7A5.8 5.8 0 0 1 6.3 2.5a5.8 5.8 0 1 0 7.2 7.2z",
  keyboard: "M1.5 4h13v8h-13zM4.5 6.7h.01M8 6.7h.01M11.5 6.7h.01M5.5 9.5h5",
  play: "M4.5 2.8v10.4L13 8z",
  pause: "M5.2 3v10M10.8 3v10",
  again: "M2.7 8a5.3 5.3 0 1 0 1.7-3.9L2.5 6M2.5 2.5V6H6",
  left: "M10 3.5 5.5 8l4.5 4.5",
  right: "M6 3.5 10.5 8 6 12.5",
  plus: "M8 3.5v9M3.5 8h9",
  minus: "M3.5 8h9",
  chart: "M2 2.5v11h12M4.8 10l2.7-3.5 2.3 2L13.5 4",
};

/** @typedef {keyof typeof PATHS} IconName */

/** @param {IconName} name */
export function icon(name) {
  return h("svg.icon", { viewBox: "0 0 16 16", "aria-hidden": "true" }, h("path", { d: PATHS[name] }));
}

/**
 * @param {IconName} name
 * @param {string} label
 * @param {() => void} onclick
 * @param {import("../lib/dom.js").Props} [props]
 */
export function iconButton(name, label, onclick, props) {
  return h(
    "button.square",
    { type: "button", title: label, "aria-label": label, onclick, ...props },
    icon(name),
  );
}
