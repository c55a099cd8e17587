// The site's tiers from left to right. Each card lists the calls that reach it, and a line leads to each.

import { choice, empty, pageHead, pending, searchBox, searched } from "../components/parts.js";
import { census } from "../components/pools.js";
import { badge, isTrouble, look, toned } from "../components/states.js";
import { pressingOutages } from "../data/outages.js";
import { siteMap } from "../data/queries.js";
import { causeOf, conditionOf, isService, protocolOf, searchTexts, worstFirst } from "../data/servers.js";
import { isReport } from "../data/store.js";
import { groupsOf } from "../data/tiers.js";
import { h } from "../lib/dom.js";
import { capitalised, count, counted, DASH, duration, percent, rate } from "../lib/format.js";
import { link, linkHere, route } from "../lib/route.js";
import { noServers } from "./overview.js";

/** @import { Edge, Group } from "../data/tiers.js" */
/** @import { Row } from "../data/types.js" */
/** @typedef {(row: Row) => string} Condition */
/** @typedef {{group: Group, state: string, rows: Row[], edges: Edge[], column: number, top: number, height: number}} Box */

const MOST_IN_A_TIER = 7;
const MOST_LISTED = 4;
const MOST_EDGES = 4;
/** In pixels, as map.css has them. */
const [HEAD, LINE, EDGE, PADDING, GAP] = [34, 24, 42, 6, 14];
/** The share of a column's width that its cards take. */
const CARD = 0.8;

export function mapView() {
  const answer = siteMap();
  const when = isReport() ? "the capture's last ten seconds" : "the last ten seconds";
  const head = pageHead("Map", `Who calls whom, with the calls of ${when}.`);
  if (!answer.value) return [head, h("div.card", null, pending(answer))];
  const groups = groupsOf(answer.value);
  if (groups.length === 0) return [head, h("div.card", null, noServers())];

  const condition = conditions();
  const failing = groups.filter((group) => isTrouble(stateOf(group, condition)));
  const filter = choice("show", "Services shown", { path: "Failing path", all: "Whole site" });
  const named = groups.filter((group) => group.members.length > 0);
  const isSearch = Boolean(route().query.get("q"));
  const found = searched(named, ({ title, members }) => [
    title,
    ...members.flatMap(({ row }) => searchTexts(row)),
  ]);
  const isPath = !isSearch && failing.length > 0 && filter.value === "path";
  const shown = isSearch ? withNeighbours(found, groups) : isPath ? withCallers(failing) : groups;
  return [
    head,
    h("div.toolbar", null, searchBox("Search services"), failing.length > 0 && !isSearch && filter.control),
    h(
      "section.card.map-card",
      null,
      shown.length > 0 ? drawing(shown, condition, isSearch ? found : []) : empty("No service matches"),
    ),
  ];
}

/**
 * A report has no present, so it shows the worst outage.
 * @returns {Condition}
 */
function conditions() {
  if (!isReport()) return conditionOf;
  const [worst] = pressingOutages() ?? [];
  const causes = new Map(worst && [...worst.victims, worst.root].map((each) => [each.server, causeOf(each)]));
  return (row) => causes.get(row.server) ?? (row.state === "unknown" ? "unknown" : "running");
}

/**
 * @param {Group} group
 * @param {Condition} condition
 */
function stateOf({ members }, condition) {
  const states = members.map(({ row }) => condition(row));
  return states.reduce(
    (worst, state) => (look(state).severity > look(worst).severity ? state : worst),
    "running",
  );
}

/** @param {Group[]} groups */
function withCallers(groups) {
  const all = new Set(groups);
  for (const { edges } of all) for (const { from } of edges) all.add(from);
  return [...all];
}

/**
 * @param {Group[]} found
 * @param {Group[]} groups
 */
function withNeighbours(found, groups) {
  const called = groups.filter(({ edges }) => edges.some(({ from }) => found.includes(from)));
  return [...new Set([...withCallers(found), ...called])];
}

/**
 * @param {Group[]} groups
 * @param {Condition} condition
 * @param {Group[]} found These are never folded away.
 */
function drawing(groups, condition, found) {
  const rank = (/** @type {Group} */ group) =>
    look(stateOf(group, condition)).severity + (found.includes(group) ? 100 : 0);
  const byTitle = (/** @type {Group} */ a, /** @type {Group} */ b) =>
    b.members.length - a.members.length || a.title.localeCompare(b.title, "en", { numeric: true });
  const tiers = [...Map.groupBy(groups, ({ tier }) => tier)].sort(([a], [b]) => a - b);
  // The busiest are chosen, and then stand in an order that holds still.
  const columns = tiers.map(([tier, all]) => {
    const limit = route().query.get("open") === String(tier) ? Infinity : MOST_IN_A_TIER;
    const chosen = all.toSorted((a, b) => rank(b) - rank(a) || b.rate - a.rate).slice(0, limit);
    return { tier, all, chosen: chosen.sort((a, b) => rank(b) - rank(a) || byTitle(a, b)) };
  });
  const visible = new Set(columns.flatMap(({ chosen }) => chosen));
  const boxes = columns.map(({ chosen }, column) => stack(chosen, column, condition, visible));
  const height = Math.max(...boxes.flat().map(({ top, height }) => top + height));
  const tier = (/** @type {typeof columns[0]} */ { tier, all, chosen }, /** @type {number} */ column) =>
    h(
      "li.tier",
      { key: tier },
      boxes[column].map((box) => card(box, condition)),
      all.length > MOST_IN_A_TIER &&
        h(
          "a.button",
          { href: linkHere({ open: chosen.length < all.length ? tier : null }) },
          chosen.length < all.length ? `Show ${count(all.length - chosen.length)} more` : "Show fewer",
        ),
    );
  return h(
    "div.map",
    { "--columns": columns.length, "--card": CARD, onkeydown: moveFocus },
    h(
      "svg.map-lines",
      {
        viewBox: `0 0 ${columns.length} ${height}`,
        height,
        preserveAspectRatio: "none",
        "aria-hidden": "true",
      },
      lines(boxes.flat()),
    ),
    h("ol.tiers", { "aria-label": "Tiers" }, columns.map(tier)),
  );
}

/**
 * @param {Group[]} groups
 * @param {number} column
 * @param {Condition} condition
 * @param {Set<Group>} visible
 * @returns {Box[]}
 */
function stack(groups, column, condition, visible) {
  let next = 0;
  return groups.map((group) => {
    const rows = worstFirst(
      group.members.map(({ row }) => row),
      (row) => look(condition(row)).severity,
    ).slice(0, group.members.length > MOST_LISTED ? MOST_LISTED - 1 : MOST_LISTED);
    const edges = group.edges.filter(({ from }) => visible.has(from)).slice(0, MOST_EDGES);
    edges.sort(
      (a, b) => b.from.members.length - a.from.members.length || a.from.key.localeCompare(b.from.key),
    );
    const listed = Math.min(group.members.length, MOST_LISTED);
    const height = HEAD + (listed > 0 ? listed * LINE + PADDING : 0) + edges.length * EDGE;
    const top = next;
    next += height + GAP;
    return { group, state: stateOf(group, condition), rows, edges, column, top, height };
  });
}

/** @param {Box[]} boxes */
function lines(boxes) {
  const placed = new Map(boxes.map((box) => [box.group, box]));
  return boxes.flatMap((to) =>
    to.edges.map((edge, place) => {
      const from = /** @type {Box} */ (placed.get(edge.from));
      const [x1, y1] = [from.column + CARD, from.top + HEAD / 2];
      const [x2, y2] = [to.column, to.top + to.height - (to.edges.length - place - 0.5) * EDGE];
      const bend = (1 - CARD) / 2;
      const isFailing = isTrouble(to.state) && (isTrouble(from.state) || edge.from.title === "Visitors");
      return h("path", {
        d: `M${x1} ${y1}C${x1 + bend} ${y1} ${x2 - bend} ${y2} ${x2} ${y2}`,
        class: [isFailing && "failing", edge.guessed && "guessed"].filter(Boolean).join(" "),
        ...toned(to.state),
      });
    }),
  );
}

/**
 * @param {Box} box
 * @param {Condition} condition
 */
function card({ group, state, rows, edges, height }, condition) {
  const { title, members } = group;
  const member = (/** @type {Row} */ row) =>
    h(
      "li",
      { key: row.server },
      h("a.row-link", { href: link("servers", row.server), title: row.server }, row.name ?? row.server),
      badge(
        condition(row),
        isTrouble(condition(row)) ? undefined : h("span.unseen", null, look(condition(row)).word),
      ),
    );
  const [first] = rows;
  const all = link("", "", { q: first && (isService(first) ? protocolOf(first) : first.pool) });
  return h(
    "section.node",
    {
      key: group.key,
      class: members.length === 0 ? "outside" : isTrouble(state) && "alarming",
      "--height": `${height}px`,
      ...toned(state),
    },
    h("h2", { title }, /^port \d/.test(title) ? capitalised(title) : title),
    members.length > 0 &&
      h(
        "ul.members",
        null,
        rows.map(member),
        rows.length < members.length &&
          h(
            "li",
            null,
            h("a", { href: all }, `All ${counted(members.length, "server")}`),
            !isReport() && census(members.map(({ row }) => row)).slice(0, 1),
          ),
      ),
    edges.length > 0 && h("ul.edges", null, edges.map(calls)),
  );
}

/** @param {Edge} edge */
function calls({ from, guessed, rate: perSecond, mean, failure_rate, stuck }) {
  const title = guessed && "Others share the calling host, so the calls may be theirs";
  const failed = Math.min(failure_rate / Math.max(perSecond, failure_rate), 1);
  return h(
    "li",
    { key: from.key, title },
    h(
      "small",
      null,
      `${guessed ? "Probably from" : "From"} ${from.members.length > 0 ? from.title : from.title.toLowerCase()}`,
    ),
    h(
      "span.edge-figures",
      null,
      h("span", null, rate(perSecond)),
      h("span", null, mean > 0 ? duration(mean) : DASH),
      stuck >= 1 && h("b.failure", null, `${count(stuck)} stuck`),
      failed > 0
        ? h("b.failure", null, `${percent(failed)} fail`)
        : stuck < 1 && h("span.faint", null, "no errors"),
    ),
  );
}

/**
 * The arrow keys move within a tier and between tiers.
 * @param {KeyboardEvent} event
 */
function moveFocus(event) {
  const step = { ArrowUp: [0, -1], ArrowDown: [0, 1], ArrowLeft: [-1, 0], ArrowRight: [1, 0] }[event.key];
  if (!step || event.altKey) return;
  const tiers = [...document.querySelectorAll(".tier")].map((tier) => [...tier.querySelectorAll("a")]);
  const column = tiers.findIndex((links) => links.some((each) => each === event.target));
  const row = tiers[column]?.findIndex((each) => each === event.target);
  const next = tiers[column + step[0]];
  next?.[step[1] ? row + step[1] : Math.min(row, next.length - 1)]?.focus();
  event.preventDefault();
}
