// Balancers, alert receivers, sensors, exporters and the database: the things outside that can fail.

import { call } from "../data/agent.js";
import { status } from "../data/store.js";
import { moment } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { capitalised, count, sentence } from "../lib/format.js";
import { redraw } from "../lib/redraw.js";
import { link } from "../lib/route.js";
import { canOverride, orderButton } from "./override.js";
import { notice, table } from "./parts.js";
import { badge } from "./states.js";

/** @import { Peer } from "../data/types.js" */

const MOST_NOTICES = 3;

/** Each failing peer, with what it is and the view that shows it. enma does without an exporter. */
export function failingPeers() {
  const { adapters, receivers, sensors, storage } = status();
  const groups = [
    { peers: sensors, noun: "Sensor", view: "agent" },
    { peers: adapters, noun: "Balancer", view: "dispatch" },
    { peers: receivers, noun: "Alert receiver", view: "agent" },
    { peers: storage, noun: "History", view: "agent" },
  ];
  return groups.flatMap(({ peers, ...group }) =>
    peers.filter((peer) => peer.error).map((peer) => ({ ...group, peer })),
  );
}

export function peerNotices() {
  const failing = failingPeers();
  const more = failing.length - MOST_NOTICES;
  return [
    failing
      .slice(0, MOST_NOTICES)
      .map(({ noun, view, peer }) =>
        notice("crash", h("a", { href: link(view) }, `${noun} ${peer.name}`), ": ", peer.error),
      ),
    more > 0 && notice("crash", h("a", { href: link("agent") }, `${count(more)} more are failing`)),
  ];
}

/** @param {Peer} peer */
function health({ error, warnings, last_success }) {
  if (error) return badge("crash", "Failing");
  if (warnings.length > 0) return badge("socket_shortage", "Warning");
  return last_success === null ? badge("unknown", "Not used yet") : badge("running", "Working");
}

/** @param {Peer} peer */
function news({ error, warnings, detail, queued, discarded }) {
  return [
    error && h("p.failure", null, sentence(error)),
    warnings.map((warning) => h("p", null, sentence(warning))),
    detail && h("p.soft.detail", null, capitalised(detail)),
    queued + discarded > 0 && h("p.soft", null, `${count(queued)} waiting, ${count(discarded)} discarded`),
  ];
}

/** @type {import("./parts.js").Column<Peer>[]} */
const COLUMNS = [
  { name: "subject", title: "Name", cell: ({ name, kind }) => [h("b", null, name), h("small", null, kind)] },
  { name: "health", title: "Status", cell: health },
  { name: "news", title: "Detail", cell: news },
  {
    name: "last number",
    title: "Last success",
    cell: (peer) => (peer.last_success === null ? "Never" : moment(peer.last_success, Date.now() / 1000)),
  },
  { name: "tally number", title: "Succeeded", cell: ({ successes }) => count(successes) },
  { name: "tally number", title: "Failed", cell: ({ failures }) => count(failures) },
];

/**
 * The outcome shows as the receiver's status. This holds only what the status cannot say.
 * @type {Map<string, string>}
 */
const trials = new Map();

/** @param {Peer} receiver */
function testButton({ name }) {
  const test = async () => {
    trials.set(name, "Sending…");
    redraw();
    await call("POST", `receivers/${encodeURIComponent(name)}/test`).then(
      () => trials.delete(name),
      (error) => trials.set(name, sentence(error.message)),
    );
    redraw();
  };
  return [orderButton("Test", name, test), h("p.soft", { role: "status" }, trials.get(name))];
}

/** @param {Peer[]} receivers */
export function receiverTable(receivers) {
  const test = { name: "actions", title: "Test", head: h("span.unseen", null, "Test"), cell: testButton };
  return peerTable(receivers, canOverride() ? [...COLUMNS, test] : COLUMNS);
}

/** @param {Peer[]} peers */
export function peerTable(peers, columns = COLUMNS) {
  const failingFirst = peers.toSorted((a, b) => Number(Boolean(b.error)) - Number(Boolean(a.error)));
  return table("peers", columns, failingFirst, ({ kind, name }) => ({ key: `${kind} ${name}` }));
}
