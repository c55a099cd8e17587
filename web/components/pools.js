// Servers by pool, for the overview and the weight table. However many there are, a page shows the
// worst few of each pool, and the rest on request.

import { conditionOf, isService, protocolOf } from "../data/servers.js";
import { now } from "../data/store.js";
import { moment } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { capitalised, count, counted, sentence } from "../lib/format.js";
import { link, linkHere, route } from "../lib/route.js";
import { card, empty, notice } from "./parts.js";
import { badge, isTrouble, look, shape } from "./states.js";

/** @import { Pool, Row } from "../data/types.js" */
/** @import { Child } from "../lib/dom.js" */
/** @typedef {Pool & {rows: Row[]}} FullPool */

const MOST_POOLS = 20;
const ROWS_ON_A_PAGE = 24;
const MOST_THAT_MATTER = 60;
const ROWS_OF_A_POOL = { least: 5, most: 15 };

/**
 * @param {FullPool[]} pools
 * @param {object} parts
 * @param {(pool: FullPool) => Child} parts.aside
 * @param {(rows: Row[], pool: FullPool) => Child} parts.table
 * @param {(row: Row) => boolean} parts.matters Whether it is shown in a folded pool.
 */
export function poolCards(pools, { aside, table, matters }) {
  const { query } = route();
  if (pools.length === 0) {
    return h(
      "div.card",
      null,
      empty("No server matches", h("a", { href: linkHere({ q: null, show: null }) }, "Show all servers")),
    );
  }
  const shown = query.has("pools") ? pools : pools.slice(0, MOST_POOLS);
  const allowance = Math.min(
    Math.max(Math.floor(ROWS_ON_A_PAGE / shown.length), ROWS_OF_A_POOL.least),
    ROWS_OF_A_POOL.most,
  );
  const cards = shown.map((pool) => {
    const few = pool.rows
      .filter((row, place) => place < allowance || matters(row))
      .slice(0, MOST_THAT_MATTER);
    const open = query.get("open") === pool.name;
    const toggle = open ? "Show fewer" : `Show all ${counted(pool.rows.length, "server")}`;
    return card(
      poolTitle(pool.name),
      aside(pool),
      pool.trouble && notice("crash", sentence(pool.trouble)),
      table(open ? pool.rows : few, pool),
      few.length < pool.rows.length &&
        h("a.card-foot", { href: linkHere({ open: open ? null : pool.name }) }, toggle),
    );
  });
  const more = h(
    "a.button.centred",
    { href: linkHere({ pools: "all" }) },
    `Show all ${counted(pools.length, "pool")}`,
  );
  return [cards, shown.length < pools.length && more];
}

/**
 * A configured name stands as it was written.
 * @param {string} name
 */
function poolTitle(name) {
  return /^port \d+( \(.*\))?$/.test(name) ? capitalised(name) : name;
}

/**
 * How many of these servers are in each state.
 * @param {Row[]} rows
 */
export function census(rows) {
  const groups = [...Map.groupBy(rows, conditionOf)].sort(([a], [b]) => look(b).severity - look(a).severity);
  return groups.map(([state, { length }]) =>
    h(
      "span.census",
      { key: state },
      shape(state),
      h("b", null, count(length)),
      look(state).word.toLowerCase(),
    ),
  );
}

/** @param {Row} row */
export function serverLink(row) {
  return [
    h(
      "a.row-link",
      { href: link("servers", row.server) },
      row.name ?? (isService(row) ? protocolOf(row) : row.server),
    ),
    (row.name || isService(row)) && h("small", null, row.server),
  ];
}

/** @param {Row} row */
export function stateBadges(row) {
  return [
    badge(conditionOf(row)),
    row.error_burst && !row.waits_for && isTrouble(row.state) && badge("error_burst"),
  ];
}

/** @param {Row} row */
export function overrideTag({ override }) {
  if (!override) return null;
  const title = `Until ${moment(override.until, now())}`;
  return h("span.tag", { title }, override.action === "drain" ? "Drained" : "Pinned");
}
