// The foot of every view: the health of the capture.

import { badge } from "../components/states.js";
import { isReport, status } from "../data/store.js";
import { h } from "../lib/dom.js";
import { compact, counted, percent, rate } from "../lib/format.js";
import { link } from "../lib/route.js";

const NOTABLE_LOSS = 0.01;

/** The recent share, or in a report that of the whole capture. */
export function captureLoss() {
  const { loss, totals } = status().capture;
  return isReport() && totals.acks > 0 ? totals.acks_of_unseen / totals.acks : loss;
}

export function captureBar() {
  const { capture, source, sensors } = status();
  const loss = captureLoss();

  const reading = (/** @type {string} */ name, /** @type {string} */ value, notable = false) =>
    h("span.reading", { class: notable && "notable" }, name, h("b", null, value));
  return h(
    "footer.capture-bar",
    { "aria-label": "Capture health" },
    h("a.capture-state", { href: link("agent") }, condition(), h("span.source", null, source)),
    reading("Packets", compact(capture.packets)),
    !isReport() && h("span.wide-only", null, rate(capture.packet_rate)),
    reading("Drops", compact(capture.dropped), capture.dropped > 0),
    reading("Loss", percent(loss), (loss ?? 0) >= NOTABLE_LOSS),
    reading("Duplicates", compact(capture.duplicates)),
    sensors.length > 0 &&
      reading("Sensors", `${sensors.filter((sensor) => !sensor.error).length} of ${sensors.length}`),
  );
}

function condition() {
  const { fault, warnings, packets } = status().capture;
  if (fault) return badge("blind_sensor", "Blind");
  if (warnings.length > 0) return badge("socket_shortage", counted(warnings.length, "warning"));
  return packets === 0 ? badge("unknown", "No packets") : badge("running", "Capture");
}
