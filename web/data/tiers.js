// Who calls whom: the servers in groups, the calls between the groups, and the tier of each.
//
// The wire names only the host that a call comes from. Where several groups share that host, the
// likeliest is chosen and the edge is marked as a guess.

import { isService, protocolOf } from "./servers.js";
import { rowOf } from "./store.js";

/** @import { Caller, MapNode, Row, SiteMap } from "./types.js" */

/**
 * A pool, the services of one protocol and port, or those outside who call them.
 * @typedef {object} Group
 * @property {string} key
 * @property {string} title
 * @property {(MapNode & {row: Row})[]} members
 * @property {number} depth How far back its kind usually stands.
 * @property {number} rate
 * @property {Edge[]} edges Those that lead to it, the busiest first.
 * @property {number} tier
 */
/** @typedef {Omit<Caller, "host"> & {from: Group, guessed: boolean}} Edge */

const [FRONT, WEB, APPLICATION, STORE] = [0, 1, 2, 3];
const FRONT_PORTS = ["80", "443"];
const APPLICATIONS = ["fastcgi", "uwsgi", "ajp"];
/** A web server has visitors of its own if the site's hosts bring less than this share of its requests. */
const INSIDE_SHARE = 0.5;

/**
 * @param {SiteMap} map
 * @returns {Group[]}
 */
export function groupsOf({ nodes }) {
  const members = nodes.flatMap((node) => {
    const row = rowOf(node.server);
    return row ? [{ ...node, row }] : [];
  });
  const groups = [...Map.groupBy(members, ({ row }) => titleOf(row))].map(([title, all]) =>
    group(title, all),
  );
  const [visitors, others] = [group("Visitors", []), group("Other hosts", [])];
  const places = groups.flatMap((each) => each.members.map(({ host }) => ({ host: machine(host), each })));
  const byHost = new Map(
    [...Map.groupBy(places, ({ host }) => host)].map(([host, all]) => [
      host,
      [...new Set(all.map(({ each }) => each))],
    ]),
  );
  for (const target of groups) {
    for (const member of target.members) {
      for (const caller of member.callers) {
        const host = machine(caller.host);
        const isLocal = host === machine(member.host);
        // A service on the loopback is called by whatever listens on the machine's own address.
        const near = host === "loopback" ? groups : (byHost.get(host) ?? []);
        const likely = likelyCallers(near, target, isLocal);
        if (likely.length > 0) addEdge(target, likely[0], caller, likely.length > 1);
        else if (isService(member.row)) addEdge(target, others, caller, false);
      }
    }
    const inside = target.edges.reduce((sum, { rate }) => sum + rate, 0);
    if (target.depth <= WEB && (target.edges.length === 0 || inside < INSIDE_SHARE * target.rate)) {
      for (const { rate, failure_rate, p50 } of target.members) {
        const share = target.rate > 0 ? 1 - inside / target.rate : 0;
        const calls = { rate: rate * share, failure_rate: failure_rate * share, mean: p50 ?? 0 };
        addEdge(target, visitors, { ...calls, in_flight: 0, stuck: 0 }, false);
      }
    }
    target.edges.sort((a, b) => b.rate - a.rate);
  }
  const callers = new Set(groups.flatMap(({ edges }) => edges.map(({ from }) => from)));
  return inTiers([...[visitors, others].filter((each) => callers.has(each)), ...groups]);
}

/** @param {Row} row */
function titleOf(row) {
  return isService(row) ? `${protocolOf(row)}, port ${portOf(row)}` : row.pool;
}

/** @param {Row} row */
function portOf({ server }) {
  return server.slice(server.lastIndexOf(":") + 1);
}

/** @param {string} host */
function machine(host) {
  return host === "::1" || host.startsWith("127.") ? "loopback" : host;
}

/**
 * @param {string} title
 * @param {Group["members"]} members
 * @returns {Group}
 */
function group(title, members) {
  const rate = members.reduce((sum, member) => sum + member.rate, 0);
  const depth = members.length > 0 ? depthOf(members[0].row) : FRONT;
  return { key: `${members.length > 0} ${title}`, title, members, depth, rate, edges: [], tier: 0 };
}

/** @param {Row} row */
function depthOf(row) {
  if (isService(row)) return APPLICATIONS.includes(row.protocol ?? "") ? APPLICATION : STORE;
  return FRONT_PORTS.includes(portOf(row)) ? FRONT : WEB;
}

/**
 * @param {Group[]} near The groups on the calling host.
 * @param {Group} target
 * @param {boolean} isLocal Whether the target is on that host too.
 */
function likelyCallers(near, target, isLocal) {
  const all = near.filter((each) => each !== target);
  const waiting = all.filter(({ members }) =>
    members.some(({ row }) => row.waits_for && target.members.some(({ server }) => server === row.waits_for)),
  );
  if (waiting.length > 0) return waiting;
  const above = all.filter(({ depth }) => depth < target.depth);
  const nearest = Math.max(...above.map(({ depth }) => depth));
  if (above.length > 0) return above.filter(({ depth }) => depth === nearest);
  return isLocal ? [] : all.toSorted((a, b) => a.depth - b.depth);
}

/**
 * @param {Group} target
 * @param {Group} from
 * @param {Omit<Caller, "host">} calls
 * @param {boolean} guessed
 */
function addEdge(target, from, calls, guessed) {
  const edge = target.edges.find((each) => each.from === from);
  if (!edge) return void target.edges.push({ ...calls, from, guessed });
  const rate = edge.rate + calls.rate;
  if (rate > 0) edge.mean = (edge.mean * edge.rate + calls.mean * calls.rate) / rate;
  edge.rate = rate;
  edge.failure_rate += calls.failure_rate;
  edge.in_flight += calls.in_flight;
  edge.stuck += calls.stuck;
  edge.guessed ||= guessed;
}

/**
 * Puts each group one tier behind the last of its callers. An edge that closes a circle counts for nothing.
 * @param {Group[]} groups
 */
function inTiers(groups) {
  /** @type {Map<Group, number>} */
  const tiers = new Map();
  /** @type {(group: Group) => number} */
  const tierOf = (each) => {
    if (!tiers.has(each)) {
      tiers.set(each, -1);
      const least = each.members.length > 0 ? 1 : 0;
      tiers.set(each, Math.max(least, ...each.edges.map(({ from }) => tierOf(from) + 1)));
    }
    return tiers.get(each) ?? 0;
  };
  for (const each of groups.toSorted((a, b) => b.depth - a.depth)) each.tier = tierOf(each);
  // Jobs stand just before the first thing that they call.
  for (const jobs of groups.filter(({ members }) => members.length === 0)) {
    const called = groups.filter(({ edges }) => edges.some(({ from }) => from === jobs));
    jobs.tier = Math.min(...called.map(({ tier }) => tier)) - 1;
  }
  return groups;
}
