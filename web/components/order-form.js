// The dialog in which an order is given, and the fields that all orders share.

import { h } from "../lib/dom.js";
import { sentence } from "../lib/format.js";
import { openDialog } from "./dialog.js";

/** @import { Child } from "../lib/dom.js" */

const SUGGESTED_LENGTHS = ["10m", "30m", "1h", "4h", "1d", "7d"];

/**
 * It stays open and shows why, where the agent refuses.
 * @param {object} order
 * @param {string} order.verb
 * @param {string} order.subject
 * @param {string} order.effect
 * @param {Child} [order.fields]
 * @param {(form: Record<string, FormDataEntryValue>) => Promise<unknown>} order.send
 */
export function openOrder({ verb, subject, effect, fields, send }) {
  const title = `${verb} ${subject}`;
  let failure = "";
  openDialog(title, (close, update) => {
    const onsubmit = (/** @type {SubmitEvent} */ event) => {
      event.preventDefault();
      const form = new FormData(/** @type {HTMLFormElement} */ (event.target));
      send(Object.fromEntries(form)).then(close, (error) => {
        failure = sentence(error.message);
        update();
      });
    };
    return h(
      "form.form",
      { onsubmit },
      h("h2", null, title),
      h("p.soft", null, effect),
      fields,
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
 * A line of text that a phone must not correct, with suggestions.
 * @param {string} label
 * @param {string} name
 * @param {string[]} suggestions
 * @param {string} [value]
 */
export function exactField(label, name, suggestions, value) {
  const list = `${name}-suggestions`;
  const plain = { autocomplete: "off", autocapitalize: "off", spellcheck: "false" };
  return [
    h("label", null, label, h("input", { name, list, value, required: true, ...plain })),
    h(
      "datalist",
      { id: list },
      suggestions.map((text) => h("option", { value: text })),
    ),
  ];
}

/** @param {string} [note] */
export function termFields(note) {
  return [
    exactField("For how long from now, such as 45m or 2d", "duration", SUGGESTED_LENGTHS, "1h"),
    h(
      "label",
      null,
      "Note (optional)",
      h("input", { name: "note", maxlength: 200, autocomplete: "off", value: note }),
    ),
  ];
}
