// How the monitor itself is doing: the capture, sensors, alert receivers and history.

import { card, empty, facts, figure, notice, pageHead } from "../components/parts.js";
import { peerTable, receiverTable } from "../components/peers.js";
import { logOut } from "../data/agent.js";
import { isReport, now, status } from "../data/store.js";
import { dateAndTime, moment } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { bytes, capitalised, count, DASH, percent, rate, sentence } from "../lib/format.js";
import { captureLoss } from "../shell/capture-bar.js";

/** @import { Capture } from "../data/types.js" */

export function agentView() {
  const { capture, mode, sensors, receivers, adapters, exporters, storage } = status();
  return [
    isReport()
      ? pageHead("Capture", "What the capture holds, and how far it can be trusted.")
      : pageHead("Agent", "The health of enma itself: its capture, alerts and history."),
    capture.fault && notice("crash", sentence(capture.fault)),
    capture.warnings.map((warning) => notice("socket_shortage", sentence(warning))),
    captureFigures(capture),
    sensors.length > 0 && card("Sensors", null, peerTable(sensors)),
    (receivers.length > 0 || mode === "watch" || mode === "hub") &&
      card("Alert receivers", null, receivers.length > 0 ? receiverTable(receivers) : noReceiver()),
    adapters.length > 0 && card("Balancers", null, peerTable(adapters)),
    exporters.length > 0 && card("Exporters", null, peerTable(exporters)),
    storage.length > 0 && card("History", null, peerTable(storage)),
    h("div.trio", null, traffic(capture), setAside(capture), about()),
  ];
}

function noReceiver() {
  return empty(
    "Nobody is told of an incident",
    "Add a receiver to the configuration, and try it with ",
    h("code", null, "enma test-alert"),
    ".",
  );
}

/** @param {Capture} capture */
function captureFigures(capture) {
  const { packets, dropped, duplicates, truncated } = capture;
  return h(
    "dl.card.figures",
    null,
    figure("Packets", count(packets), isReport() ? bytes(capture.bytes) : `${rate(capture.packet_rate)} now`),
    figure("Dropped", count(dropped), "By the kernel or interface"),
    figure("Estimated loss", percent(captureLoss()), "From ACKs for unseen data"),
    figure("Duplicates", count(duplicates), "A mirror's copies, ignored"),
    figure("Cut short", count(truncated), "By the snap length"),
  );
}

/** @param {Capture} capture */
function traffic({ totals, tracked_connections, bytes: size }) {
  const rows = facts([
    ["On the wire", bytes(size)],
    ["TCP connections", count(totals.connections)],
    ["Followed now", !isReport() && count(tracked_connections)],
    ["HTTP requests", count(totals.requests)],
    ["HTTP responses", count(totals.responses)],
    ["Inferred exchanges", count(totals.inferred)],
  ]);
  return card("Traffic", null, h("div.card-body", null, rows));
}

/** @param {Capture} capture */
function setAside({ discards, totals, quic }) {
  /** @type {[string, number][]} */
  const counts = [
    ["QUIC packets", quic],
    ...Object.entries({ ...discards, ...totals.discards }),
    ...Object.entries(totals.other_ports)
      .sort(([, a], [, b]) => b - a)
      .slice(0, 5)
      .map(
        ([port, connections]) =>
          /** @type {[string, number]} */ ([`Connections to port ${port}`, connections]),
      ),
  ];
  const rows = counts.filter(([, number]) => number > 0);
  const list = facts(rows.map(([name, number]) => [capitalised(name.replaceAll("_", " ")), count(number)]));
  return card(
    "Not analysed",
    null,
    h("div.card-body", null, rows.length > 0 ? list : h("p.soft", null, "Nothing was set aside.")),
  );
}

function about() {
  const { version, mode, source, started, history, access, capture } = status();
  const rows = facts([
    ["Source", source],
    ["Started", started === null ? DASH : dateAndTime(started)],
    ["Last packet", capture.last_packet === null ? DASH : moment(capture.last_packet, now())],
    ["History from", !isReport() && (history.from === null ? DASH : dateAndTime(history.from))],
    ["History kept", !isReport() && (history.persistent ? "On disk" : "In memory only")],
    ["Program", `enma ${version}, ${mode}`],
  ]);
  const leave = access.token && !isReport() && h("button", { type: "button", onclick: logOut }, "Log out");
  return card("About", leave, h("div.card-body", null, rows));
}
