// The whole view lives in the address's fragment, so a link keeps it, under any path and in a file.

import { redraw } from "./redraw.js";

/** @typedef {Record<string, string | number | null>} Changes `null` or "" removes a parameter. */

/** The chosen stretch of time goes along from view to view. */
const CARRIED = ["range", "from", "to"];

/** @returns {{view: string, subject: string, query: URLSearchParams}} */
export function route() {
  const [path, ...query] = location.hash.replace(/^#\/?/, "").split("?");
  const [view, subject = ""] = path.split("/");
  return { view, subject: decoded(subject), query: new URLSearchParams(query.join("?")) };
}

/**
 * @param {string} view
 * @param {string | number} [subject]
 * @param {Changes} [changes]
 */
export function link(view, subject = "", changes = {}) {
  const carried = [...route().query].filter(([name]) => CARRIED.includes(name));
  return address(view, String(subject), new URLSearchParams(carried), changes);
}

/**
 * A view of the present: it leaves a fixed range behind.
 * @param {string} view
 */
export function viewLink(view) {
  return link(view, "", { from: null, to: null });
}

/**
 * The present view with some parameters changed.
 * @param {Changes} changes
 */
export function linkHere(changes) {
  const { view, subject, query } = route();
  return address(view, subject, query, changes);
}

/** @param {string} target */
export function go(target) {
  location.hash = target;
}

/**
 * Changes the view without a step for the Back button, as typing does.
 * @param {Changes} changes
 */
export function amend(changes) {
  history.replaceState(null, "", linkHere(changes));
  redraw();
}

/**
 * @param {string} view
 * @param {string} subject
 * @param {URLSearchParams} query
 * @param {Changes} changes
 */
function address(view, subject, query, changes) {
  for (const [name, value] of Object.entries(changes)) {
    if (value === null || value === "") query.delete(name);
    else query.set(name, String(value));
  }
  const path = subject ? `${view}/${encodeURIComponent(subject).replaceAll("%3A", ":")}` : view;
  return `#/${path}${query.size ? `?${query}` : ""}`;
}

/** @param {string} text */
function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
