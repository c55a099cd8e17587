// Silences, and the list of every order in force.

import { call } from "../data/agent.js";
import { nameOf } from "../data/servers.js";
import { isReport, now, status, store } from "../data/store.js";
import { moment } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { capitalised } from "../lib/format.js";
import { exactField, openOrder, termFields } from "./order-form.js";
import {
  canOverride,
  drainAny,
  extendOverride,
  forget,
  orderButton,
  release,
  weightButtons,
} from "./override.js";
import { card, notice, table } from "./parts.js";

/** @import { Order, Row, Silence } from "../data/types.js" */
/** @import { Child } from "../lib/dom.js" */
/** @typedef {{key: string, label: string, kind: string, term: string, note: string, buttons: Child}} Line */

const SILENCE = "No alert about it is sent. Trouble that outlasts the silence is reported then.";
const EVERYTHING = "everything";

/** Silences run on the wall clock, also in a replay. */
const wallClock = () => Date.now() / 1000;

/**
 * The buttons on a server's own page.
 * @param {Row} row
 * @param {boolean} hasWeight
 */
export function serverButtons(row, hasWeight) {
  const name = nameOf(row);
  const own = status().silences.find(({ id, servers }) => id !== null && servers.includes(row.server));
  return (
    canOverride() &&
    h(
      "div.buttons.server-orders",
      null,
      hasWeight && weightButtons(row),
      own
        ? orderButton("Lift silence", `of ${name}`, () => lift(own))
        : orderButton("Silence", name, () => silence(name, null, () => ({ servers: [row.server] }))),
      orderButton("Forget", name, () => forget(row)),
    )
  );
}

/**
 * @param {string} subject
 * @param {Child} choice
 * @param {(chosen: string) => object} subjects
 */
function silence(subject, choice, subjects) {
  const forgetful = "enma keeps nothing on disk, so a restart forgets this.";
  openOrder({
    verb: "Silence",
    subject,
    effect: SILENCE,
    fields: [choice, termFields(), !status().history.persistent && notice("unknown", forgetful)],
    send: ({ subject: chosen, ...form }) =>
      call("POST", "silences", { ...form, ...subjects(String(chosen).trim()) }),
  });
}

function silenceAny() {
  const { pools, sensors } = status();
  const groups = new Map([
    [EVERYTHING, /** @type {object} */ ({ all: true })],
    ...pools.map(({ name }) => /** @type {const} */ ([`pool ${name}`, { pools: [name] }])),
    ...sensors.map(({ name }) => /** @type {const} */ ([`sensor ${name}`, { sensors: [name] }])),
  ]);
  const servers = [...store.rows.values()].map((row) => row.name ?? row.server);
  const label = `A server, “pool NAME” or “${EVERYTHING}”`;
  silence(
    "alerts",
    exactField(label, "subject", [...groups.keys(), ...servers]),
    (chosen) => groups.get(chosen) ?? { servers: [chosen] },
  );
}

/** @param {Silence} silenced */
function extend({ id, label, note }) {
  openOrder({
    verb: "Extend",
    subject: `the silence of ${label}`,
    effect: "It gets a new end, counted from now.",
    fields: termFields(note),
    send: (form) => call("PUT", `silences/${id}`, form),
  });
}

/** @param {Silence} silenced */
function lift({ id, label }) {
  openOrder({
    verb: "Lift",
    subject: `the silence of ${label}`,
    effect: "Any trouble that lasts is reported now.",
    send: () => call("DELETE", `silences/${id}`),
  });
}

/**
 * @param {Order} order
 * @returns {Line}
 */
function overrideLine(order) {
  const { server, label, action, weight, until, note } = order;
  const subject = `the ${action} of ${label}`;
  return {
    key: server,
    label,
    kind: action === "drain" ? "Drained" : `Pinned at ${weight}`,
    term: `until ${moment(until, now())}`,
    note,
    buttons: [
      orderButton("Extend", subject, () => extendOverride(order)),
      orderButton("Release", subject, () => release(server, label)),
    ],
  };
}

/**
 * @param {Silence} silenced
 * @param {number} place
 * @returns {Line}
 */
function silenceLine(silenced, place) {
  const { id, label, causes, from, until, note } = silenced;
  const subject = `the silence of ${label}`;
  const term = [
    causes.length > 0 && `for ${causes.join(", ").replaceAll("_", " ")}`,
    from !== null && `from ${moment(from, wallClock())}`,
    until !== null && `until ${moment(until, wallClock())}`,
    id === null && "by the configuration file",
  ];
  return {
    key: `silence ${id ?? place}`,
    label,
    kind: "Silenced",
    term: term.filter(Boolean).join(", "),
    note,
    buttons: id !== null && [
      orderButton("Extend", subject, () => extend(silenced)),
      orderButton("Lift", subject, () => lift(silenced)),
    ],
  };
}

/** @type {import("./parts.js").Column<Line>[]} */
const COLUMNS = [
  { name: "subject", title: "What", cell: ({ label }) => h("b", null, label) },
  { name: "state", title: "Order", cell: ({ kind }) => h("span.tag", null, kind) },
  {
    name: "reason",
    title: "Term",
    cell: ({ term, note }) => [capitalised(term), note && h("p.soft", null, note)],
  },
  {
    name: "actions",
    title: "Change",
    head: h("span.unseen", null, "Change"),
    cell: ({ buttons }) => canOverride() && h("div.buttons", null, buttons),
  },
];

export function ordersCard() {
  if (isReport()) return null;
  const lines = [...status().overrides.map(overrideLine), ...status().silences.map(silenceLine)];
  const buttons = [orderButton("Drain", "a server", drainAny), orderButton("Silence", "alerts", silenceAny)];
  return card(
    "Drains and silences",
    canOverride() && h("div.buttons", null, buttons),
    lines.length > 0
      ? table("orders", COLUMNS, lines, ({ key }) => ({ key }))
      : h("div.card-body", null, h("p.soft", null, "Nothing is drained, pinned or silenced.")),
  );
}
