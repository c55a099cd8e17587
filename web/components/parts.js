// The small pieces that every view is made of.

import { h } from "../lib/dom.js";
import { sentence } from "../lib/format.js";
import { amend, linkHere, route } from "../lib/route.js";
import { icon } from "./icons.js";
import { shape, toned } from "./states.js";

/** @import { Child } from "../lib/dom.js" */

/**
 * @param {string} title
 * @param {Child} aside What stands to the right of the title.
 * @param {...Child} body
 */
export function card(title, aside, ...body) {
  return h(
    "section.card",
    { key: title },
    h("header.card-head", null, h("h2", null, title), aside && h("div.card-aside", null, aside)),
    body,
  );
}

/**
 * @param {string} title
 * @param {Child} lead
 */
export function pageHead(title, lead) {
  return h("header.page-head", null, h("h1", null, title), h("p.soft", null, lead));
}

/**
 * Says why there is nothing to show, and what to try.
 * @param {string} title
 * @param {...Child} hint
 */
export function empty(title, ...hint) {
  return h("div.empty", null, h("p.empty-title", null, title), hint.length > 0 && h("p", null, hint));
}

/**
 * @param {"crash" | "socket_shortage" | "unknown"} gravity The state whose colour and shape it borrows.
 * @param {...Child} body
 */
export function notice(gravity, ...body) {
  return h("div.notice", toned(gravity), shape(gravity), h("div", null, body));
}

/**
 * What stands in for data that has not come.
 * @param {{error: Error | null}} resource
 */
export function pending({ error }) {
  return error
    ? empty("This could not be loaded", sentence(error.message))
    : h("div.empty", null, "Loading…");
}

/**
 * A large figure with its name above and its context below.
 * @param {string} name
 * @param {Child} value
 * @param {Child} [context]
 */
export function figure(name, value, context) {
  return h(
    "div.figure",
    null,
    h("dt", null, name),
    h("dd.figure-value", null, value),
    context && h("dd.figure-context", { title: typeof context === "string" && context }, context),
  );
}

/** @param {[string, Child][]} rows Those with no value are left out. */
export function facts(rows) {
  const row = (/** @type {[string, Child]} */ [name, value]) =>
    value && h("div", { key: name }, h("dt", null, name), h("dd", null, value));
  return h("dl.facts", null, rows.map(row));
}

/** @param {number} share From 0 to 1. */
export function bar(share) {
  return h("span.bar", { "--share": Math.min(Math.max(share, 0), 1).toFixed(3), "aria-hidden": "true" });
}

/** @param {number} weight */
export function weightBar(weight) {
  return h(
    "span.weight",
    { class: weight < 100 && "lowered" },
    h("span.weight-value", null, weight),
    bar(weight / 100),
  );
}

/**
 * @template Row
 * @typedef {object} Column
 * @property {string} name The class of its cells.
 * @property {string} title
 * @property {(row: Row) => Child} cell
 * @property {Child} [head] Shown instead of the title.
 */

/**
 * @template Row
 * @param {string} name Its class.
 * @param {Column<Row>[]} columns
 * @param {Row[]} rows
 * @param {(row: Row) => import("../lib/dom.js").Props} rowProps They include its key.
 */
export function table(name, columns, rows, rowProps) {
  const head = columns.map((column) =>
    h("th", { scope: "col", class: column.name }, column.head ?? column.title),
  );
  const cells = (/** @type {Row} */ row) =>
    columns.map((column) => h("td", { class: column.name, "data-title": column.title }, column.cell(row)));
  return h(
    `table.${name}`,
    null,
    h("thead", null, h("tr", null, head)),
    h(
      "tbody",
      null,
      rows.map((row) => h("tr", rowProps(row), cells(row))),
    ),
  );
}

/**
 * A row's handler that follows its first link when the row is clicked anywhere.
 * @param {MouseEvent} event
 */
export function followRowLink(event) {
  const onControl = /** @type {Element} */ (event.target).closest("a, button");
  if (onControl || getSelection()?.isCollapsed === false) return;
  /** @type {Element} */ (event.currentTarget).querySelector("a")?.click();
}

/**
 * Links of which one is current.
 * @param {string} label
 * @param {{text: Child, href: string, current: boolean}[]} options
 */
export function segmented(label, options) {
  return h(
    "div.segmented",
    { role: "group", "aria-label": label },
    options.map(({ text, href, current }) => h("a", { href, "aria-current": current && "true" }, text)),
  );
}

/**
 * A choice that is kept in the address, and its control. The first option is the default.
 * @param {string} parameter
 * @param {string} label
 * @param {Record<string, string>} options Each value's text.
 */
export function choice(parameter, label, options) {
  const values = Object.keys(options);
  const value = values.find((option) => option === route().query.get(parameter)) ?? values[0];
  const links = values.map((option, place) => ({
    text: options[option],
    href: linkHere({ [parameter]: place === 0 ? null : option }),
    current: option === value,
  }));
  return { value, control: segmented(label, links) };
}

/** @param {string} label */
export function searchBox(label) {
  return h(
    "label.search",
    null,
    icon("search"),
    h("input", {
      type: "search",
      name: "search",
      placeholder: label,
      "aria-label": label,
      autocomplete: "off",
      spellcheck: "false",
      ".value": route().query.get("q") ?? "",
      oninput: (/** @type {Event} */ event) =>
        amend({ q: /** @type {HTMLInputElement} */ (event.target).value }),
    }),
  );
}

/**
 * Keeps the items whose texts hold every word in the search box.
 * @template Item
 * @param {Item[]} items
 * @param {(item: Item) => (string | null | undefined)[]} texts
 */
export function searched(items, texts) {
  const words = (route().query.get("q") ?? "").toLowerCase().split(/\s+/).filter(Boolean);
  if (words.length === 0) return items;
  return items.filter((item) => {
    const text = texts(item).join(" ").toLowerCase();
    return words.every((word) => text.includes(word));
  });
}
