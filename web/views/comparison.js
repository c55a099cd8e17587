// What differs between the chosen range and another, beyond chance.

import { card, empty, pending, segmented, table } from "../components/parts.js";
import { comparisonOf } from "../data/queries.js";
import { fixedRange } from "../data/range.js";
import { isReport, now } from "../data/store.js";
import { moment } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { capitalised, counted, duration, percent } from "../lib/format.js";
import { linkHere, route } from "../lib/route.js";
import { rankedName } from "./rankings.js";

/** @import { Comparison, Cover, Difference, Differences } from "../data/types.js" */
/** @import { Range } from "../data/range.js" */

/** @type {Record<string, {text: string, back: (range: Range) => number}>} */
const SHIFTS = {
  before: { text: "Just before", back: ({ from, to }) => to - from },
  day: { text: "A day before", back: () => 86_400 },
  week: { text: "A week before", back: () => 604_800 },
};
const WORSE = ["slower", "more_errors"];

/**
 * @param {string} address
 * @param {Range} range
 */
export function comparison(address, range) {
  if (isReport()) return null;
  const against = route().query.get("against") ?? "";
  const baseline = baselineOf(against, range);
  const option = (/** @type {string} */ value, /** @type {string} */ text, current = against === value) => ({
    text,
    href: linkHere({ against: current ? null : value }),
    current,
  });
  const isHeld = baseline !== null && !Object.hasOwn(SHIFTS, against);
  const control = segmented("Compare with", [
    ...Object.entries(SHIFTS).map(([value, { text }]) => option(value, text)),
    option(
      `${Math.floor(range.from)}-${Math.ceil(range.to)}`,
      isHeld ? "Held range" : "Hold this range",
      isHeld,
    ),
  ]);
  if (!baseline) return card("Compare with", control);
  if (baseline.name === range.name)
    return card(
      "Compare with",
      control,
      empty("This range is held", "Now choose the range to compare with it."),
    );
  const answer = comparisonOf(address, range, baseline);
  return card("Compare with", control, answer.value ? findings(answer.value) : pending(answer));
}

/**
 * @param {string} against
 * @param {Range} range
 * @returns {Range | null}
 */
function baselineOf(against, range) {
  if (Object.hasOwn(SHIFTS, against)) {
    const back = SHIFTS[against].back(range);
    return {
      ...range,
      from: Math.max(range.from - back, 0),
      to: Math.max(range.to - back, 0),
      name: against,
    };
  }
  const [, from, to] = (/^(\d{1,10})-(\d{1,10})$/.exec(against) ?? []).map(Number);
  return from < to ? fixedRange({ from, to }) : null;
}

/** @param {Comparison} found */
function findings(found) {
  const { before, after } = found;
  const told = (/** @type {Cover} */ { from, to, calls, response }) =>
    `${moment(from, now())} – ${moment(to, now())}, ${counted(calls, "call")}${response ? `, p95 ${duration(response.p95)}` : ""}`;
  const nothing =
    before.calls === 0 || after.calls === 0
      ? empty("Nothing to compare", "History holds no calls for one of the two ranges.")
      : empty("No change beyond chance");
  return [
    h(
      "p.compared.soft",
      null,
      h("span", null, `Before: ${told(before)}.`),
      h("span", null, `After: ${told(after)}.`),
    ),
    differencesTable(found) || nothing,
  ];
}

/** @param {Differences} differences */
export function differencesTable({ routes, clients }) {
  const severalHosts = new Set(routes.map(({ host }) => host)).size > 1;
  const value = (/** @type {Difference} */ { change }, /** @type {number} */ figure) =>
    ["slower", "faster"].includes(change)
      ? duration(figure)
      : `${percent(figure)} ${change.endsWith("errors") ? "fail" : "of calls"}`;
  /** @type {import("../components/parts.js").Column<Difference>[]} */
  const columns = [
    {
      name: "route",
      title: "What",
      cell: (row) => h("div.ranked", { "--share": 0 }, rankedName(row, severalHosts)),
    },
    {
      name: "change number",
      title: "Change",
      cell: ({ change }) =>
        h("b", { class: WORSE.includes(change) && "failure" }, capitalised(change.replace("_", " "))),
    },
    { name: "change number", title: "Before", cell: (row) => value(row, row.before) },
    { name: "change number", title: "After", cell: (row) => value(row, row.after) },
  ];
  const rows = [...routes, ...clients];
  return (
    rows.length > 0 &&
    table("ranking", columns, rows, ({ host, name, change }) => ({ key: `${host} ${name} ${change}` }))
  );
}
