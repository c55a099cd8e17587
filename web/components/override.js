// Pinning, draining, handing back and forgetting a server.

import { call, serverPath } from "../data/agent.js";
import { nameOf } from "../data/servers.js";
import { isOutOfDate, isReport, status, store } from "../data/store.js";
import { h } from "../lib/dom.js";
import { exactField, openOrder, termFields } from "./order-form.js";
import { notice } from "./parts.js";

/** @import { Order, Row } from "../data/types.js" */

const DRAIN = "Its weight goes to 0 and its alerts are held back, until the drain expires.";

export function canOverride() {
  return !isReport() && !status().access.read_only;
}

/**
 * @param {string} verb
 * @param {string} subject
 * @param {() => void} onclick
 */
export function orderButton(verb, subject, onclick) {
  const label = `${verb} ${subject}`;
  return h("button", { type: "button", "aria-label": label, disabled: isOutOfDate(), onclick }, verb);
}

/** @param {Row} row */
export function weightButtons(row) {
  const name = nameOf(row);
  return [
    orderButton("Pin", name, () => pin(row)),
    row.override
      ? orderButton("Release", name, () => release(row.server, name))
      : orderButton("Drain", name, () => drain(row)),
  ];
}

/** @param {Row} row */
export function overrideButtons(row) {
  return canOverride() && h("div.buttons", null, weightButtons(row));
}

/** What would keep the order from holding, in the agent's words. */
function cautions() {
  return status().override_notes.map((note) => notice("unknown", note));
}

/**
 * @param {FormDataEntryValue} server A name or an address.
 * @param {object} order
 */
function give(server, order) {
  return call("PUT", `${serverPath(String(server).trim())}/override`, order);
}

/** @param {Row} row */
function pin(row) {
  const input = { type: "number", name: "weight", min: 0, max: 100, required: true, value: row.weight };
  openOrder({
    verb: "Pin",
    subject: nameOf(row),
    effect: "Its weight stays where you put it, whatever its state, until the pin expires.",
    fields: [
      h("label", null, "Weight, from 0 to 100", h("input", input)),
      termFields(row.override?.note),
      cautions(),
    ],
    send: (form) => give(row.server, { ...form, action: "pin", weight: Number(form.weight) }),
  });
}

/** @param {Row} row */
function drain(row) {
  const isLast = [...store.rows.values()].every(
    (other) => other.pool !== row.pool || other.server === row.server || other.weight === 0,
  );
  const last = `No other server in ${row.pool} has any weight, so this one will keep some.`;
  openOrder({
    verb: "Drain",
    subject: nameOf(row),
    effect: DRAIN,
    fields: [isLast && notice("socket_shortage", last), termFields(), cautions()],
    send: (form) => give(row.server, { ...form, action: "drain" }),
  });
}

/** For a server that is switched off, and so has no row. */
export function drainAny() {
  const known = [...store.rows.values()].map((row) => row.name ?? row.server);
  openOrder({
    verb: "Drain",
    subject: "a server",
    effect: DRAIN,
    fields: [exactField("Name or address", "server", known), termFields(), cautions()],
    send: ({ server, ...form }) => give(server, { ...form, action: "drain" }),
  });
}

/** @param {Order} order */
export function extendOverride({ server, label, action, weight, note }) {
  openOrder({
    verb: "Extend",
    subject: `the ${action} of ${label}`,
    effect: "It gets a new end, counted from now.",
    fields: termFields(note),
    send: (form) => give(server, { ...form, action, weight }),
  });
}

/**
 * @param {string} server
 * @param {string} subject
 */
export function release(server, subject) {
  openOrder({
    verb: "Release",
    subject,
    effect: "Its weight follows its state again.",
    send: () => call("DELETE", `${serverPath(server)}/override`),
  });
}

/** @param {Row} row */
export function forget(row) {
  openOrder({
    verb: "Forget",
    subject: nameOf(row),
    effect:
      "It leaves the list until it answers again, and its alerts are closed. It is no longer steered, so remove it from the balancer too.",
    send: () => call("DELETE", serverPath(row.server)),
  });
}
