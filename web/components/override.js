// Pinning, draining and handing back a server.

import { call, serverPath } from "../data/agent.js";
import { nameOf } from "../data/servers.js";
import { isOutOfDate, isReport, status, store } from "../data/store.js";
import { h } from "../lib/dom.js";
import { duration, sentence } from "../lib/format.js";
import { openDialog } from "./dialog.js";
import { notice } from "./parts.js";

/** @import { Row } from "../data/types.js" */
/** @typedef {"pin" | "drain" | "release"} Action */

const DURATIONS = [300, 900, 3600, 14_400, 86_400, 604_800];
const USUAL_DURATION = 3600;

const WORDS = {
  pin: {
    verb: "Pin",
    effect: "Its weight stays where you put it, whatever its state, until the pin expires.",
  },
  drain: {
    verb: "Drain",
    effect: "Its weight goes to 0, so the balancer sends it nothing new until the drain expires.",
  },
  release: { verb: "Release", effect: "Its weight follows its state again." },
};

export function canOverride() {
  return !isReport() && !status().access.read_only;
}

/** @param {Row} row */
export function overrideButtons(row) {
  const button = (/** @type {Action} */ action) =>
    h(
      "button",
      {
        type: "button",
        "aria-label": `${WORDS[action].verb} ${nameOf(row)}`,
        disabled: isOutOfDate(),
        onclick: () => confirmOrder(row, action),
      },
      WORDS[action].verb,
    );
  return canOverride() && h("div.buttons", null, button("pin"), button(row.override ? "release" : "drain"));
}

/**
 * @param {Row} row
 * @param {Action} action
 */
function confirmOrder(row, action) {
  const { verb, effect } = WORDS[action];
  const title = `${verb} ${nameOf(row)}`;
  let failure = "";
  openDialog(title, (close, update) => {
    const onsubmit = (/** @type {SubmitEvent} */ event) => {
      event.preventDefault();
      send(row, action, new FormData(/** @type {HTMLFormElement} */ (event.target))).then(close, (error) => {
        failure = sentence(error.message);
        update();
      });
    };
    return h(
      "form.form",
      { onsubmit },
      h("h2", null, title),
      h("p.soft", null, effect),
      action !== "release" && [cautions(row, action), fields(row, action)],
      failure && h("p.failure", { role: "alert" }, failure),
      h(
        "div.buttons",
        null,
        h("button", { type: "button", onclick: close }, "Cancel"),
        h("button.primary", { type: "submit" }, verb),
      ),
    );
  });
}

/**
 * @param {Row} row
 * @param {Action} action
 */
function cautions(row, action) {
  const others = [...store.rows.values()].filter(
    (other) => other.pool === row.pool && other.server !== row.server,
  );
  const isLast = action === "drain" && others.every((other) => other.weight === 0);
  return [
    isLast &&
      notice("socket_shortage", `No other server in ${row.pool} has any weight, so this one will keep some.`),
    status().adapters.length === 0 &&
      notice("unknown", "No balancer adapter is set up, so only readers of the API will see this."),
  ];
}

/**
 * @param {Row} row
 * @param {Action} action
 */
function fields(row, action) {
  const weight = { type: "number", name: "weight", min: 0, max: 100, required: true, value: row.weight };
  const option = (/** @type {number} */ seconds) =>
    h("option", { value: seconds, selected: seconds === USUAL_DURATION }, duration(seconds));
  return [
    action === "pin" && h("label", null, "Weight, from 0 to 100", h("input", weight)),
    h("label", null, "Expires after", h("select", { name: "duration" }, DURATIONS.map(option))),
    h(
      "label",
      null,
      "Note (optional)",
      h("input", { name: "note", maxlength: 200, autocomplete: "off", value: row.override?.note }),
    ),
  ];
}

/**
 * @param {Row} row
 * @param {Action} action
 * @param {FormData} form
 */
function send(row, action, form) {
  const path = `${serverPath(row.server)}/override`;
  if (action === "release") return call("DELETE", path);
  const weight = action === "pin" ? Number(form.get("weight")) : undefined;
  return call("PUT", path, {
    action,
    weight,
    duration: Number(form.get("duration")),
    note: form.get("note"),
  });
}
