// The evidence and advice of a verdict or an incident.

import { h } from "../lib/dom.js";
import { amount, count, percent, rate, unbroken } from "../lib/format.js";
import { badge } from "./states.js";

/** @import { Capacity, Explanation } from "../data/types.js" */
/** @import { Child } from "../lib/dom.js" */

/**
 * A sentence of evidence, which quotes statements between backticks.
 * @param {string} text
 */
export function prose(text) {
  return text.split(/`([^`]+)`/).map((part, place) => (place % 2 ? h("code", null, part) : unbroken(part)));
}

/** @param {Explanation} explanation */
export function explained({ evidence, advice, alternative, routes, clients }) {
  const items = (/** @type {string[]} */ sentences) => sentences.map((text) => h("li", null, prose(text)));
  return h(
    "div.explanation",
    null,
    evidence.length > 0 && part("Evidence", h("ul.sentences", null, items(evidence))),
    advice.length > 0 && part("What to do", h("ul.sentences.advice", null, items(advice))),
    alternative && part("The wire cannot rule out", badge(alternative)),
    clients.length > 0 && part("Brought by", h("ul.sentences", null, items(clients.map(culprit)))),
    routes.length > 0 &&
      part(
        "Routes affected",
        h(
          "ul.chips",
          null,
          routes.map((route) => h("li", null, route)),
        ),
      ),
  );
}

/** @param {Explanation["clients"][0]} client */
function culprit({ client, proxy, share, route }) {
  const claim = proxy ? ` (so the proxy at ${proxy} says)` : "";
  // The holder of a lock is to blame for all of it, however little it asks.
  if (share >= 1) return `${client}${claim}${route ? `, with \`${route}\`` : ""}.`;
  return `${client}${claim}: ${percent(share)} of the load${route ? `, mostly ${route}` : ""}.`;
}

/**
 * @param {string} title
 * @param {Child} body
 */
function part(title, body) {
  return h("div.explanation-part", { key: title }, h("h3", null, title), body);
}

/**
 * `85/s with about 4 workers`
 * @param {Capacity} capacity
 */
export function capacityInWords({ rate: carried, workers, connections }) {
  if (workers !== null)
    return `${rate(carried)} with about ${amount(Math.round(workers))} ${workers < 1.5 ? "worker" : "workers"}`;
  return connections === null ? rate(carried) : `${rate(carried)} at ${count(connections)} connections`;
}
