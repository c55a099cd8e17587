// Pause, speed and seek.

import { timeline } from "../charts/timeline.js";
import { iconButton } from "../components/icons.js";
import { call } from "../data/agent.js";
import { outagesOf } from "../data/outages.js";
import { incidentsOf } from "../data/queries.js";
import { liveness, now, status, store } from "../data/store.js";
import { timeOfDay } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { sentence, times } from "../lib/format.js";
import { redraw } from "../lib/redraw.js";

/** @import { Replay } from "../data/types.js" */

const SPEEDS = [0.25, 0.5, 1, 2, 5, 10, 30, 100];
/** The stream tells of an order within this time, and the slider waits for it rather than jump back. */
const SETTLE_MS = 1200;

/** Where the reader has put the slider, until the replay is there. @type {number | null} */
let sought = null;
let release = 0;
let failure = "";
/** When an order got no answer, on the browser's clock. */
let unansweredAt = Infinity;

export function replayBar() {
  const { replay } = status();
  if (!replay?.seekable) return null;
  if (store.heard > unansweredAt + SETTLE_MS) [failure, unansweredAt] = ["", Infinity];
  const disabled = status().access.read_only || liveness() === "lost";
  const name = replay.state === "ended" ? "again" : replay.state === "paused" ? "play" : "pause";
  const label = { again: "Play again", play: "Play", pause: "Pause" }[name];
  return h(
    "div.replay-bar",
    { role: "group", "aria-label": "Replay" },
    iconButton(name, label, togglePause, { disabled, class: "primary" }),
    h("span.position", null, timeOfDay(sought ?? now())),
    slider(replay, disabled),
    replay.to !== null && h("span.soft.wide-only", null, timeOfDay(replay.to)),
    speeds(replay, disabled),
    failure && h("span.failure", { role: "alert" }, failure),
  );
}

export function togglePause() {
  const { replay } = status();
  if (!replay?.seekable) return;
  void order(
    replay.state === "ended" ? { seek: replay.from, paused: false } : { paused: replay.state !== "paused" },
  );
}

/**
 * @param {Replay} replay
 * @param {boolean} disabled
 */
function slider({ from, to }, disabled) {
  if (from === null || to === null || to <= from)
    return h("span.seek.soft", null, "Finding the end of the capture…");
  const position = sought ?? now();
  const incidents = incidentsOf("replayed", { limit: 100 }).value?.incidents ?? [];
  const marks = outagesOf(incidents).map(({ root: incident }) => ({
    state: incident.cause,
    from: incident.from,
    to: incident.to ?? now(),
  }));
  const oninput = (/** @type {Event} */ event) => {
    clearTimeout(release);
    sought = from + /** @type {HTMLInputElement} */ (event.target).valueAsNumber;
    redraw();
  };
  const onchange = async () => {
    await order({ seek: Math.min(sought ?? position, to) });
    clearTimeout(release);
    release = setTimeout(() => (sought = null), SETTLE_MS);
  };
  return h(
    "div.seek",
    { "--share": Math.min((position - from) / (to - from), 1).toFixed(4) },
    timeline(marks, { from, to }),
    h("input", {
      type: "range",
      max: Math.ceil(to - from),
      ".value": Math.round(position - from),
      "aria-label": "Position",
      "aria-valuetext": timeOfDay(position),
      disabled,
      oninput,
      onchange,
    }),
  );
}

/**
 * @param {Replay} replay
 * @param {boolean} disabled
 */
function speeds({ speed }, disabled) {
  const offered = [...new Set([...SPEEDS, speed])].sort((a, b) => a - b);
  const onchange = (/** @type {Event} */ event) =>
    order({ speed: Number(/** @type {HTMLSelectElement} */ (event.target).value) });
  const options = offered.map((value) => h("option", { key: value, value }, times(value)));
  return h("select", { "aria-label": "Speed", ".value": speed, disabled, onchange }, options);
}

/** @param {object} changes */
async function order(changes) {
  try {
    status().replay = (await call("POST", "replay", changes)).replay;
    failure = "";
  } catch (error) {
    const { message, status: code } = /** @type {import("../data/agent.js").ApiError} */ (error);
    failure = sentence(message);
    unansweredAt = code === 0 ? Date.now() : Infinity;
  }
  redraw();
}
